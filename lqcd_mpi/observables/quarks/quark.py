"""The pion's correlator, and the quark's propagator in momentum space. Collective.

With k = sin p, the mean propagator is S = -i k_slash `quark_vector` + `quark_scalar`. Its inverse
is (i k_slash + M + sum_mu (1 - cos p_mu)) / Z. The sum is Wilson's term at tree level, so that a
free quark has Z = 1, and M equal to its mass, at any momentum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lqcd_mpi.checks import Shape, listed_numbers, real_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.projecting import Subgroup
from lqcd_mpi.observables.momenta import momenta_setting
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.presentation import (
    MOMENTA,
    TIMES,
    Averages,
    Derived,
    Figure,
    Quantity,
    TableSpec,
    Values,
)
from lqcd_mpi.observables.quarks.dirac import Action
from lqcd_mpi.observables.quarks.gammas import SPINS, slashed
from lqcd_mpi.observables.quarks.propagators import BYTES_PER_SITE, Propagators, Waves
from lqcd_mpi.parallel import Extents
from lqcd_mpi.settings import not_negative, setting

QUARK, _PION = "quark", "pion"
COVARIANT_GAUGES = "Landau, R_xi, Curci-Ferrari or driven gauge"
_ANTIPERIODIC = 0.0, 0.0, 0.0, 1.0
# So many default momenta climb the diagonal one direction at a time, to this share of 2 pi.
_DEFAULT_MOMENTA, _HIGHEST, _HEAD_STARTS = 8, 0.2, (0.75, 0.5, 0.25, 0)
_MOST_KAPPA = 0.25


def _pion_mass(found: Averages) -> Values:
    correlator = found.means[_PION]
    ratio = (np.roll(correlator, 1) + np.roll(correlator, -1)) / (2 * correlator)
    return np.arccosh(np.where(ratio >= 1, ratio, np.nan))


def _z(found: Averages) -> Values:
    vector, scalar = found.means["quark_vector"], found.means["quark_scalar"]
    return (np.sin(found.axes[QUARK]["p_mu"]) ** 2).sum(axis=1) * vector + scalar**2 / vector


def _mass(found: Averages) -> Values:
    wilson_term = (1 - np.cos(found.axes[QUARK]["p_mu"])).sum(axis=1)
    return found.means["quark_scalar"] / found.means["quark_vector"] - wilson_term


_OF_QUARKS = {QUARK: 1}
_SPECS = (
    TableSpec(
        _PION,
        [TIMES],
        {_PION: Quantity("C")},
        derived={"pion_mass": Derived(Quantity(r"m_\pi", 1), _pion_mass)},
    ),
    TableSpec(
        QUARK,
        [MOMENTA],
        {
            "quark_vector": Quantity("S_V", -2, renormalised_by=_OF_QUARKS),
            "quark_scalar": Quantity("S_S", -1, renormalised_by=_OF_QUARKS),
        },
        derived={
            "Z": Derived(Quantity("Z", renormalised_by=_OF_QUARKS), _z),
            "M": Derived(Quantity("M", 1), _mass),
        },
        dressing="Z",
    ),
)


def _checked_kappa(kappa: float, name: str) -> float:
    if real_number(kappa, name) > _MOST_KAPPA:
        raise InputError(f"{name} is 1 / (2 m + 8), and at most {_MOST_KAPPA}, not {kappa:g}")
    return float(kappa)


def _checked_twist(given: Any, name: str) -> tuple[float, ...]:
    numbers = np.ravel(given).tolist()
    if isinstance(given, str):
        numbers = listed_numbers(given.strip(" ()[]"))
    try:
        twist = tuple(map(float, numbers))
    except (TypeError, ValueError):
        twist = ()
    if len(twist) != 4 or not all(map(math.isfinite, twist)):
        raise InputError(f"{name} must be four numbers, in x, y, z and t, not {given!r}")
    return twist


def is_covariant(gauge: Gauge | None) -> bool:
    """Whether the gauge leaves only a global rotation free."""
    return bool(gauge and not gauge.by_slice and not isinstance(gauge, Subgroup))


@dataclass(frozen=True)
class Quark(Observable):
    """The pion in any gauge or none, and in a covariant one S(p) too."""

    kappa: float | None = setting(None, "the quark's hopping parameter", check=_checked_kappa)
    csw: float = setting(0.0, "the quark's clover coefficient", check=not_negative)
    twist: Sequence[float] | str | None = setting(
        None,
        "the quark's phase round each direction, in units of pi (default: 0,0,0,1, which is "
        "antiperiodic in time)",
        check=_checked_twist,
        metavar="X,Y,Z,T",
        parse=str,
    )
    momenta: Sequence[Shape] | None = momenta_setting()

    name, needs_equal_spacings, follows_axis = QUARK, True, False
    table_specs: ClassVar[Sequence[TableSpec]] = _SPECS
    figures: ClassVar[Sequence[Figure]] = (
        Figure(_PION, _PION, "t", [_PION], logarithmic=True),
        Figure("quark_Z", QUARK, "p2", ["Z"]),
        Figure("quark_M", QUARK, "p2", ["M"], level=0),
    )
    # The propagators that each momentum takes.
    legs: ClassVar[int] = 1

    def check_parameters(self) -> None:
        if not self.kappa:
            raise InputError(f"{self.name} needs --kappa, and for clover quarks --csw")

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        if self.momenta and not is_covariant(gauge):
            raise InputError(f"the quark's momenta need {COVARIANT_GAUGES}")
        for k in self.momenta or ():
            if not self._has_a_sine(k, geometry.extents):
                raise InputError(f"the quark has no Z at k = {k}: with its twist, sin p is zero")

    def bytes_per_site(self) -> int:
        return BYTES_PER_SITE

    @property
    def _twist(self) -> Values:
        return np.array(self.twist or _ANTIPERIODIC)

    def _momentum(self, k: Any, extents: Extents) -> Values:
        """p in the Brillouin zone."""
        turns = (np.asarray(k) + self._twist / 2) / extents
        return 2 * np.pi * (turns - turns.round())

    def _has_a_sine(self, k: Any, extents: Extents) -> bool:
        return bool(abs(np.sin(self._momentum(k, extents))).max() > 1e-6)

    def _wave_numbers(self, extents: Extents) -> Values:
        shares = np.linspace(0, _HIGHEST, _DEFAULT_MOMENTA)[:, None]
        climbing = (shares * np.maximum(extents, 5) + _HEAD_STARTS).astype(int).tolist()
        usual = [tuple(k) for k in climbing if self._has_a_sine(k, extents)]
        return np.array(list(dict.fromkeys(self.momenta or usual)))

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        assert self.kappa
        extents, ranks = field.geometry.extents, field.links[0].lattice.ranks
        k = self._wave_numbers(extents) if is_covariant(field.gauge) else np.zeros((0, 4), int)
        action, wanted = Action(self.kappa, self.csw), 1 + self.legs * len(k)
        solves = Propagators(field.links, action, lambda done: show(done, ranks), wanted)
        facts = {"kappa": np.array([self.kappa]), "csw": np.array([self.csw]), "twist": self._twist}
        pion = solves.pion(self._momentum([0] * 4, extents))
        tables = {_PION: Table({"t": np.arange(extents[3])} | facts, {_PION: pion})}
        if not len(k):
            return tables
        p = self._momentum(k, extents)
        axes = {"momenta": k, "p2": (p**2).sum(axis=1), "p_mu": p} | facts
        return tables | self.tables_from(axes, [solves.waves(*self.legs_of(one)) for one in p])

    def legs_of(self, p: Values) -> Sequence[Values]:
        return [p]

    def tables_from(self, axes: dict[str, Values], waves: Sequence[Waves]) -> dict[str, Table]:
        k, propagators = np.sin(axes["p_mu"]), np.array([one.propagators[0] for one in waves])
        vector = -np.einsum("nab,nba->n", slashed(k), propagators).imag / (k**2).sum(axis=1)
        scalar = np.einsum("naa->n", propagators).real
        return {
            QUARK: Table(axes, {"quark_vector": vector / SPINS, "quark_scalar": scalar / SPINS})
        }
