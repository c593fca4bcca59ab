"""The ghost propagator, from plane-wave sources. Collective.

G(p) = Re sum_a sum_xy exp(i p (x - y)) (M^-1)_aa(x, y) / (8 Vol), where M is inverted among the
fields of zero mean. That takes a cosine and a sine for each of the 8 colours, or on a large
lattice a random sum of them. In Curci-Ferrari gauge M has no zero modes, and is inverted among all
fields. In Coulomb gauge the same is done in three dimensions, and averaged over the time slices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lqcd_mpi.checks import Shape
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.observables.ghost_solves import GhostSolves
from lqcd_mpi.observables.gluon import PROPAGATOR, is_indefinite
from lqcd_mpi.observables.momenta import momenta_setting
from lqcd_mpi.observables.observable import (
    Observable,
    ReportProgress,
    Sample,
    ShowShare,
    Table,
)
from lqcd_mpi.observables.orbits import orbits_of
from lqcd_mpi.observables.presentation import (
    DRESSING,
    MOMENTA,
    Averages,
    Derived,
    Figure,
    Quantity,
    TableSpec,
    Values,
)
from lqcd_mpi.parallel import Extents, spell
from lqcd_mpi.settings import as_switch, setting
from lqcd_mpi.solvers.linear.lanczos import BYTES_PER_SITE
from lqcd_mpi.solvers.linear.operator import Form
from lqcd_mpi.spectral.modes import lattice_momentum2
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

_ON_DIAGONAL, _ON_AXES = 6, 3
# On fewer sites the exact ghost takes seconds.
SAMPLED_FROM = 16**4


def _default_momenta(extents: Extents) -> list[Extents]:
    """Momenta along the diagonal, denser at small p, and the lowest ones along x and any t."""
    shortest = min(extents)
    steps = np.linspace(1, (shortest // 2) ** 0.5, _ON_DIAGONAL) ** 2
    steps = np.maximum(steps.round(), np.arange(_ON_DIAGONAL) + 1).clip(max=shortest // 2)
    momenta = [tuple(round(n * extent / shortest) for extent in extents) for n in steps]
    for mu in range(0, len(extents), 3):
        counts = range(1, min(_ON_AXES, extents[mu] // 2) + 1)
        momenta += [tuple(n * (nu == mu) for nu in range(4)) for n in counts]
    return [(*k, 0)[:4] for k in momenta]


def _dressing(ensemble: Averages) -> Values:
    return ensemble.axes["ghost"]["p2"] * ensemble.means["ghost"]


def _coupling(ensemble: Averages) -> Values | None:
    """alpha_s = g^2 (p^2 D_T) (p^2 G)^2 / (4 pi) in Landau gauge, where both have the momentum."""
    facts, gluon = ensemble.facts, ensemble.axes[PROPAGATOR]
    if facts["alpha"] or GAUGES.get(facts["gauge"], Gauge).by_slice:
        return None
    extents = (geometry := Geometry.of_facts(facts)).extents
    orbits, k = (
        orbits_of(extents, geometry.weights, "thermal" in ensemble.axes),
        ensemble.axes["ghost"]["momenta"],
    )
    dressing = np.full(len(orbits.k), np.nan)
    dressing[orbits.class_of(gluon["momenta"].T)] = gluon["p2"] * ensemble.means["transverse"]
    shared = dressing[orbits.class_of(np.minimum(k % extents, -k % extents).T)]
    return facts["g2"] / (4 * np.pi) * shared * _dressing(ensemble) ** 2


_SPEC = TableSpec(
    "ghost",
    [MOMENTA],
    {
        "ghost": Quantity("G", -2, renormalised_by={"ghost": 1}, has_outliers=is_indefinite),
        "ghost_residual": Quantity("r", is_diagnostic=True),
    },
    derived={
        DRESSING: Derived(Quantity(r"p^2 G", renormalised_by={"ghost": 1}), _dressing),
        "coupling": Derived(Quantity(r"\alpha_s"), _coupling),
    },
)


@dataclass(frozen=True)
class Ghost(Observable):
    """The ghost propagator, and the residual that its inversions reached."""

    momenta: Sequence[Shape] | None = momenta_setting()
    exact_ghost: bool = setting(
        False,
        "solve for each colour of the ghost; from 16^4 sites on the default is a random sum",
        check=as_switch,
    )

    name, needs, needs_exact_gauge = "ghost", "Landau, Coulomb, R_xi or Curci-Ferrari gauge", True
    table_specs: ClassVar[Sequence[TableSpec]] = (_SPEC,)
    figures: ClassVar[Sequence[Figure]] = (
        Figure(name, name, "p2", ["dressing"]),
        Figure("coupling", name, "p2", ["coupling"], from_zero=True),
    )

    def __repr__(self) -> str:
        """Records are found by this text, and those of earlier releases must still count."""
        exact = ", exact_ghost=True" * self.exact_ghost
        return f"{type(self).__name__}(momenta={self.momenta!r}{exact})"

    def is_exact(self, extents: Extents) -> bool:
        return self.exact_ghost or math.prod(extents) < SAMPLED_FROM

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.has_faddeev_popov)

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.by_slice)

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        if gauge and gauge.operator_fields and gauge.parameters()["alpha"]:
            return  # These give M a mass.
        for k in self.momenta or ():
            if gauge and gauge.by_slice and k[3]:
                raise InputError(f"in {gauge.name} gauge the ghost's momenta end in 0, unlike {k}")
            if not np.mod(k, extents := geometry.extents).any():
                raise InputError(f"the ghost has no k = {k}: on {spell(extents)} p is zero")

    def bytes_per_site(self) -> int:
        return 2100 + BYTES_PER_SITE

    def momenta_on(self, extents: Extents) -> Values:
        return np.array(list(dict.fromkeys(self.momenta or _default_momenta(extents))))

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        extents, by_slice = field.geometry.extents, self.takes_slices(field.gauge)
        momenta = self.momenta_on(extents[: 3 if by_slice else 4])

        def solve(operator: FaddeevPopov, show_share: ShowShare) -> list[Form]:
            solves = GhostSolves(operator)
            return (solves.exact if self.is_exact(extents) else solves.sampled)(momenta, show_share)

        forms = field.of_each_operator(solve, show)
        matrices = np.mean([[form.matrix for form in own] for own in forms], axis=0)
        residuals = np.max([[form.residual for form in own] for own in forms], axis=0)
        p2 = lattice_momentum2(momenta, np.array(extents)) @ field.geometry.weights
        return self.tables_from(field, {"momenta": momenta, "p2": p2}, matrices, residuals)

    def tables_from(
        self, field: Sample, axes: dict[str, Values], matrices: Values, residuals: Values
    ) -> dict[str, Table]:
        """`matrices` are M^-1 between plane waves, as [momentum][colour][colour]."""
        ghost = np.einsum("kaa->k", matrices).real / ALGEBRA_REALS
        return {Ghost.name: Table(axes, {"ghost": ghost, "ghost_residual": residuals})}
