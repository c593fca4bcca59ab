"""Two-point functions of A_mu = [U_mu] / (2 i g) on one configuration. Collective.

Averaged over the source time, with V the spatial volume:
    A0A0(t) = sum_xy Tr A_0(x, t) A_0(y, 0) / V^2
    AiAi(t) = sum_i sum_xy Tr A_i(x, t) A_i(y, 0) / (3 V^2)
    dAdA(t) = sum_x Tr dA(x, t) dA(x, 0) / (4 V)
With D_munu(p) = Tr A_mu(p) A_nu(-p) / (4 Vol), D_L = p_mu p_nu D_munu / p^2 and
D_T = (D_mumu - D_L) / 3; at p = 0 both are D_mumu / 4. All follow from the power in each mode of
the four A_mu and of dA. So does the equal-time propagator, over spatial p:
    D(p) = sum_t sum_i Tr A_i(p, t) A_i(p, t)^+ / (8 Vol), with 12 for 8 at p = 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.checks import real_number
from lqcd_mpi.gauges.between_slices import rotations_between
from lqcd_mpi.gauges.stored import delta_f
from lqcd_mpi.lattice import Field, Lattice, Links
from lqcd_mpi.lattice.kernel import FieldView, Site, field_of
from lqcd_mpi.lattice.links import empty_links, has_open_ends, rotate
from lqcd_mpi.observables.momenta import MomentumClasses, momentum_classes
from lqcd_mpi.observables.observable import FixedLinks, Observable, Show, Table
from lqcd_mpi.observables.presentation import Curve, Entry, Figure, Layout
from lqcd_mpi.spectral.modes import to_modes, wave_numbers
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, Algebra

CORRELATORS, PROPAGATOR = "correlators", "propagator"
_EQUAL_TIME, _BY_SLICE = "equal_time", "equal_time_by_slice"
_P = r"$\hat p$"
_IN_TIME = {"A0A0": "A_0 A_0", "AiAi": "A_i A_i", "dAdA": r"\partial A\,\partial A"}


@field_of(ALGEBRA_REALS)
def _gluon_field(x: Site, link: FieldView) -> Algebra:
    return link.matrix(x).algebra()


def _power(field: Field, g: float, directions: int = 4) -> np.ndarray:
    """In each mode of a field 2 i g A, which is written over."""
    to_modes(field, directions)
    return np.einsum("scl,scl->sl", field.body, field.body) / (2 * g) ** 2


def _power_of_links(links: Links, g: float, directions: int = 4) -> np.ndarray:
    """Summed over the links."""
    return sum((_power(_gluon_field(link), g, directions) for link in links), np.zeros(1))


def _polarisations(in_space: MomentumClasses) -> NDArray[np.int64]:
    """Times the 4 of a trace over colours."""
    return np.where(in_space.p2 > 0, 8, 12)


def _in_time(weights: np.ndarray, lattice: Lattice) -> np.ndarray:
    """From a weight for each mode."""
    times = np.arange(lattice.extents[3])
    waves = np.cos(2 * np.pi * np.outer(times, times) / len(times)) / lattice.volume
    local = np.bincount(wave_numbers(lattice, 3).ravel(), weights.ravel(), len(times))
    return waves @ lattice.ranks.sum(local.astype(float))


def _correlator(name: str, fields: str) -> Figure:
    def curves(entry: Entry) -> list[Curve]:
        return [Curve(np.arange(entry["lattice"][3]), entry[name]["samples"])]

    label = rf"$\langle {fields}\rangle(t)$"
    return Figure(name, name, "$t$", label, curves, from_zero=name != "dAdA")


def _transverse(entry: Entry) -> list[Curve]:
    return [Curve(np.sqrt(entry[PROPAGATOR]["p2"]), entry[PROPAGATOR]["transverse"]["samples"])]


def _longitudinal(entry: Entry) -> list[Curve]:
    """In R_xi gauge this is 1."""
    p2, samples = np.array(entry[PROPAGATOR]["p2"]), entry[PROPAGATOR]["longitudinal"]["samples"]
    curve = Curve(np.sqrt(p2[1:]), samples, lambda mean: (p2 * mean)[1:] / entry["alpha"])
    return [curve] if entry["alpha"] else []


def _equal_time(entry: Entry) -> list[Curve]:
    return [Curve(np.sqrt(entry[_EQUAL_TIME]["p2"]), entry[_EQUAL_TIME]["samples"])]


def _at_rest(entry: Entry) -> list[Curve]:
    return [Curve(entry[_BY_SLICE]["t"], entry[_BY_SLICE]["samples"], lambda mean: mean[:, 0])]


@dataclass(frozen=True)
class Gluon(Observable):
    """Momenta are kept within the `cylinder` round the diagonal, if there is one."""

    cylinder: float | None = None

    name, takes_open_ends = "gluon", True
    layouts = (
        Layout(CORRELATORS, tuple(_IN_TIME)),
        Layout(PROPAGATOR, ("transverse", "longitudinal"), True, lambda _row: False),
        Layout(_EQUAL_TIME, (_EQUAL_TIME,), on_terminal=lambda _row: False),
        Layout(_BY_SLICE, (_BY_SLICE,), on_terminal=lambda row: not row["p2"]),
    )
    figures = (
        *(_correlator(name, fields) for name, fields in _IN_TIME.items()),
        Figure("transverse", PROPAGATOR, _P, "$D_T$", _transverse, logarithmic=True),
        Figure("longitudinal", PROPAGATOR, _P, r"$\hat p^2 D_L/\alpha$", _longitudinal, 1, True),
        Figure(_EQUAL_TIME, _EQUAL_TIME, _P, "$D$ at equal times", _equal_time, from_zero=True),
        Figure(_BY_SLICE, _BY_SLICE, "$t$", r"$D(\mathbf{p}=0)$ on each slice", _at_rest),
    )

    def __post_init__(self) -> None:
        real_number(self.cylinder or 0, "cylinder", zero_allowed=True)

    def _cut(self, classes: MomentumClasses, **columns: np.ndarray) -> Table:
        kept = slice(None) if self.cylinder is None else classes.within_cylinder(self.cylinder)
        every = {"momenta": classes.k, "p2": classes.p2, "multiplicity": classes.sizes}
        axes = {name: values[kept] for name, values in every.items()}
        return Table(axes, {name: values[..., kept] for name, values in columns.items()})

    def measure(self, field: FixedLinks, show: Show) -> dict[str, Table]:
        links, g, lattice = field.links, field.g, field.links[0].lattice
        times, tables = {"t": np.arange(lattice.extents[3])}, {}
        if has_open_ends(links):
            in_space = momentum_classes(lattice, True, 3)
            by_time = in_space.mean_by_slice(_power_of_links(links[:3], g, directions=3))
            axes, columns = self._cut(in_space, **{_BY_SLICE: by_time / _polarisations(in_space)})
            return {_BY_SLICE: Table(times | axes, columns)}
        if by_slice := bool(field.gauge and field.gauge.by_slice):
            # Or numbers at unequal times would depend on a g(t) that the gauge leaves to chance.
            links = rotate(links, rotations_between(links), empty_links(lattice))
        spatial, temporal = _power_of_links(links[:3], g), _power_of_links(links[3:], g)
        divergence, classes = _power(delta_f(links), g), momentum_classes(lattice, by_slice)

        at_rest = np.all([wave_numbers(lattice, mu) == 0 for mu in range(3)], axis=0)
        weights = temporal * at_rest, spatial * at_rest / 3, divergence / 4
        in_time = {name: _in_time(w, lattice) for name, w in zip(_IN_TIME, weights, strict=True)}
        trace, p2 = classes.mean(spatial + temporal) / 4, classes.p2
        along = np.divide(classes.mean(divergence) / 4, p2, out=trace / 4, where=p2 > 0)
        tables[CORRELATORS] = Table(times, in_time)
        tables[PROPAGATOR] = self._cut(classes, transverse=(trace - along) / 3, longitudinal=along)
        if by_slice:
            in_space = momentum_classes(lattice, True, 3)
            equal_time = in_space.mean(spatial) / _polarisations(in_space)
            tables[_EQUAL_TIME] = self._cut(in_space, equal_time=equal_time)
        return tables
