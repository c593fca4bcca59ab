"""Two-point functions of A_mu, as the gauge defines it, on one configuration. Collective.

Averaged over the source time, with V the spatial volume:
    A0A0(t) = sum_xy Tr A_0(x, t) A_0(y, 0) / V^2
    AiAi(t) = sum_i sum_xy Tr A_i(x, t) A_i(y, 0) / (3 V^2)
    dAdA(t) = sum_x Tr dA(x, t) dA(x, 0) / (4 V)
With D_munu(p) = Tr A_mu(p) A_nu(-p) / (4 Vol), D_L = p_mu p_nu D_munu / p^2 and
D_T = (D_mumu - D_L) / 3; at p = 0 both are D_mumu / 4. The magnetic D_M is the same in space alone,
over 2 or at rest over 3, and the electric one is 3 D_T - 2 D_M, or at rest D_00. Over spatial p,
    D(p) = sum_t sum_i Tr A_i(p, t) A_i(p, t)^+ / (8 Vol), with 12 for 8 at p = 0.
All are in units of the spatial spacing a_s.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lqcd_mpi.checks import real_number
from lqcd_mpi.doubts import SECTOR, Doubt
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.projecting import Subgroup
from lqcd_mpi.observables.hypercubic import can_extrapolate, extrapolated
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.orbits import Orbits, orbits_of
from lqcd_mpi.observables.polyakov import ordered_sector
from lqcd_mpi.observables.power import Power, gluon_power, power_by_slice
from lqcd_mpi.observables.presentation import (
    DRESSING,
    MOMENTA,
    TIMES,
    Averages,
    Derived,
    Entry,
    Figure,
    Quantity,
    Row,
    TableSpec,
    Values,
)
from lqcd_mpi.parallel import Extents
from lqcd_mpi.settings import not_negative, setting

CORRELATORS, PROPAGATOR = "correlators", "propagator"
_EQUAL_TIME, _BY_SLICE, _THERMAL = "equal_time", "equal_time_by_slice", "thermal"


def of_gluons(symbol: str, dimension: int, legs: int = 2) -> Quantity:
    """A quantity that is renormalised as a product of so many gluon fields."""
    return Quantity(symbol, dimension, renormalised_by={PROPAGATOR: legs / 2})


def is_indefinite(facts: Entry) -> bool:
    """Whether the gauge is no minimum, so that the Faddeev-Popov operator has either sign."""
    return bool(facts["alpha"]) and not GAUGES.get(facts["gauge"], Gauge).is_minimum


def _choice_of_solution(facts: Entry, axes: Mapping[str, Values]) -> Values | None:
    """The share by which another way to a solution of R_xi gauge moves D_T.

    It is a fit to what docs/gauges.md measures at alpha = 1, and is taken to be linear in alpha.
    """
    return 0.025 * facts["alpha"] / (1 + 1.5 * axes["p2"]) ** 2 if is_indefinite(facts) else None


def _transverse(symbol: str) -> Quantity:
    return of_gluons(symbol, -2)._replace(systematic=_choice_of_solution)


def _dressing(ensemble: Averages) -> Values:
    return ensemble.axes[PROPAGATOR]["p2"] * ensemble.means["transverse"]


def _over_alpha(ensemble: Averages) -> Values | None:
    """p^2 D_L / alpha, which is 1 in R_xi gauge. None at alpha = 0."""
    alpha, p2 = ensemble.facts["alpha"], ensemble.axes[PROPAGATOR]["p2"]
    return np.where(p2 > 0, p2, np.nan) * ensemble.means["longitudinal"] / alpha if alpha else None


def _is_low(row: Row) -> bool:
    return row["kx"] + row["ky"] + row["kz"] + row["kt"] <= 2


def _is_of_low_frequency(row: Row) -> bool:
    """Whether to plot a row: kt is 0 or 1.

    At rest it must be 0, the only frequency that Landau gauge leaves to A_0.
    """
    return row["kt"] <= bool(row["kx"] + row["ky"] + row["kz"])


_IN_TIME = {
    "A0A0": of_gluons(r"\langle A_0 A_0\rangle", 2),
    "AiAi": of_gluons(r"\langle A_i A_i\rangle", 2),
    "dAdA": of_gluons(r"\langle\partial A\,\partial A\rangle", 4),
}
_SPECS = (
    TableSpec(CORRELATORS, [TIMES], _IN_TIME, is_expected=True, columns_at_top=True),
    TableSpec(
        PROPAGATOR,
        [MOMENTA],
        {"transverse": _transverse("D_T"), "longitudinal": of_gluons("D_L", -2)},
        is_expected=True,
        on_terminal=_is_low,
        derived={
            DRESSING: Derived(of_gluons(r"p^2 D_T", 0), _dressing),
            "longitudinal_ratio": Derived(Quantity(r"p^2 D_L/\alpha"), _over_alpha),
        },
        renormalised={
            "xi_renormalised": Derived(of_gluons(r"\xi", 0), lambda found: found.facts["alpha"])
        },
    ),
    TableSpec(
        _THERMAL,
        [MOMENTA],
        {"electric": _transverse("D_E"), "magnetic": _transverse("D_M")},
        on_terminal=lambda _row: False,
    ),
    TableSpec(
        _EQUAL_TIME, [MOMENTA], {_EQUAL_TIME: of_gluons("D", -1)}, on_terminal=lambda _: False
    ),
    TableSpec(
        _BY_SLICE,
        [TIMES, MOMENTA],
        {_BY_SLICE: Quantity("D", -1)},
        on_terminal=lambda row: not row["p2"],
    ),
)
_FIGURES = (
    *(Figure(name, CORRELATORS, "t", [name], from_zero=name != "dAdA") for name in _IN_TIME),
    Figure("transverse", PROPAGATOR, "p2", ["transverse"], logarithmic=True),
    Figure("dressing", PROPAGATOR, "p2", ["dressing"], lambda row: row["p2"] > 0, from_zero=True),
    Figure("longitudinal", PROPAGATOR, "p2", ["longitudinal_ratio"], level=1, from_zero=True),
    Figure(
        _THERMAL,
        _THERMAL,
        "p2",
        ["electric", "magnetic"],
        _is_of_low_frequency,
        ("kt", "k_t"),
        logarithmic=True,
    ),
    Figure(_EQUAL_TIME, _EQUAL_TIME, "p2", [_EQUAL_TIME], from_zero=True),
    Figure(_BY_SLICE, _BY_SLICE, "t", [_BY_SLICE], lambda row: not row["p2"]),
)


def _over(values: Values, p2: Values, at_rest: Values) -> Values:
    return np.divide(values, p2, out=at_rest, where=p2 > 0)


def _by_class(orbits: Orbits, **columns: Values) -> Table:
    return Table({"momenta": orbits.k, "p2": orbits.p2, "multiplicity": orbits.sizes}, columns)


def _correlators(power: Power, extents: Extents) -> Table:
    times, frequencies = np.arange(extents[3]), np.arange(len(power.spatial))
    waves = np.cos(2 * np.pi * np.outer(times, frequencies) / len(times)) / math.prod(extents)
    sums = power.temporal[:, 0], power.spatial[:, 0] / 3, power.divergence.sum(axis=1) / 4
    return Table({"t": times}, {name: waves @ x for name, x in zip(_IN_TIME, sums, strict=True)})


@dataclass(frozen=True)
class Gluon(Observable):
    """The gluon's correlators in time, and its propagators in momentum space."""

    cylinder: float | None = setting(
        None,
        "keep the gluon's momenta within this distance of the diagonal",
        details="The unit is 2 pi over the shortest extent.",
        check=not_negative,
        metavar="RADIUS",
        if_bare=1.0,
    )
    cone: float | None = setting(
        None,
        "keep the gluon's momenta within this angle of the diagonal",
        check=real_number,
        metavar="DEGREES",
    )
    h4: bool = setting(False, "merge the momenta of each p^2, by the H(4) extrapolation")
    time_apart: bool = setting(
        False,
        "keep time apart from space, even on an L^4 lattice",
        details='That gives the "electric" and "magnetic" propagators.',
    )

    name, table_specs, figures = "gluon", _SPECS, _FIGURES
    is_usual = takes_open_ends = is_of_gluon_field = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cone is not None and self.cone > 90:
            raise InputError(
                f"cone is an angle from the diagonal, up to 90 degrees, not {self.cone:g}"
            )
        if self.h4 and (self.cylinder is not None or self.cone or self.time_apart):
            raise InputError(
                "h4 merges all momenta of one p^2: leave out cylinder, cone and time-apart"
            )

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return not isinstance(gauge, Subgroup)

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return True

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        if self.h4 and ((gauge and gauge.by_slice) or not geometry.is_isotropic):
            raise InputError("h4 needs all four directions alike: no Coulomb gauge or anisotropy")
        if self.h4 and not can_extrapolate(orbits_of(geometry.extents, geometry.weights)):
            raise InputError(
                "h4 needs several kinds of momenta with one p^2: the lattice is too small"
            )

    def doubt(self, gauge: Gauge, geometry: Geometry, tables: Mapping[str, Table]) -> Doubt | None:
        """Doubts a thermal field outside the real centre sector: its propagators are not QCD's."""
        extents = geometry.extents
        time, longest = extents[3] / geometry.weights[3] ** 0.5, max(extents[:3])
        is_thermal = time < longest or (time == longest and self.time_apart)
        if is_thermal and CORRELATORS in tables and (sector := ordered_sector(tables, extents)):
            cause = f"it is ordered in centre sector {sector}, which has other propagators"
            return Doubt(SECTOR, cause, "fix it with --real-sector")
        return None

    def uncut(self) -> Self:
        return replace(self, cylinder=None, cone=None, h4=False)

    def cut(self, tables: Mapping[str, Table], geometry: Geometry) -> dict[str, Table]:
        if self == self.uncut():
            return {}
        extents, weights, cut = geometry.extents, geometry.weights, {}
        for key in {PROPAGATOR, _THERMAL, _EQUAL_TIME, _BY_SLICE} & {*tables}:
            axes, columns = tables[key]
            # The others are cut by their spatial momenta.
            directions = 4 if key == PROPAGATOR else 3
            orbits = orbits_of(
                extents[:directions], weights, directions == 4 and _THERMAL in tables
            )
            if self.h4 and key == PROPAGATOR:
                cut[key] = extrapolated(orbits, columns)
                continue
            classes = orbits.class_of(axes["momenta"][:, :directions].T)
            kept = orbits.near_diagonal(self.cylinder, self.cone)[classes]
            kept_axes = {name: x if name == "t" else x[kept] for name, x in axes.items()}
            cut[key] = Table(kept_axes, {name: x[..., kept] for name, x in columns.items()})
        return cut

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        extents, weights = field.geometry.extents, field.geometry.weights
        in_space, by_slice = (
            orbits_of(extents[:3], weights),
            bool(field.gauge and field.gauge.by_slice),
        )
        # The 4 of a trace over colours, and the polarisations, over the volume of a slice's cell.
        at_one_time = (
            np.where(in_space.p2 > 0, 8, 12) * in_space.sizes * math.prod(weights[:3]) ** 0.5
        )
        if field.geometry.is_open:
            axes, columns = _by_class(in_space, **{_BY_SLICE: power_by_slice(field) / at_one_time})
            return {_BY_SLICE: Table({"t": np.arange(extents[3])} | axes, columns)}
        power, orbits = gluon_power(field), orbits_of(extents, weights, by_slice or self.time_apart)
        tables = {CORRELATORS: _correlators(power, extents)} | self._propagators(
            power, orbits, in_space
        )
        if by_slice:
            equal_time = power.spatial.sum(axis=0) / (extents[3] * at_one_time)
            tables[_EQUAL_TIME] = _by_class(in_space, equal_time=equal_time)
        return tables

    def _propagators(self, power: Power, orbits: Orbits, in_space: Orbits) -> dict[str, Table]:
        frequencies, places = np.indices(power.spatial.shape).reshape(2, -1)
        classes = orbits.class_of(np.vstack([in_space.k[places].T, frequencies]))
        norm = 4 * orbits.sizes * math.prod(orbits.weights) ** 0.5
        spatial, temporal, divergence, in_three = (
            np.bincount(classes, x.ravel()) / norm for x in power
        )
        along = _over(divergence, orbits.p2, (spatial + temporal) / 4)
        both = {"transverse": (spatial + temporal - along) / 3, "longitudinal": along}
        tables = {PROPAGATOR: _by_class(orbits, **both)}
        if orbits.is_time_apart:
            own = in_space.class_of(orbits.k[:, :3].T)
            magnetic = (spatial - _over(in_three, in_space.p2[own], spatial / 3)) / 2
            electric = np.where(own > 0, 3 * both["transverse"] - 2 * magnetic, temporal)
            tables[_THERMAL] = _by_class(orbits, electric=electric, magnetic=magnetic)
        return tables
