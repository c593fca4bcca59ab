"""The ghost-gluon vertex with a gluon at rest, from the ghost's own solves. Collective.

With s = sin p, and a = s_mu A_mu(0) / (|s| Vol), the mean of A along s:
    ghost_vertex = -Vol Re tr(ad(a) M^-1(p)) / (24 g |s|), with a trace over the 8 colours
    ghost_vertex_leg = Vol Tr a^2 / 4, which is the gluon's D(0) along s.
At tree level M = p^2 + g |s| ad(a), so the first, over the second and over G(p)^2, is 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.gluon_field import gluon_on
from lqcd_mpi.lattice.arithmetic import sums_of_reals
from lqcd_mpi.observables.ghost import Ghost
from lqcd_mpi.observables.gluon import PROPAGATOR, is_indefinite, of_gluons
from lqcd_mpi.observables.observable import Sample, Table
from lqcd_mpi.observables.presentation import (
    MOMENTA,
    Averages,
    Derived,
    Figure,
    Quantity,
    TableSpec,
    Values,
)
from lqcd_mpi.parallel import Extents
from lqcd_mpi.su3.arrays import generators

_KEY, _LEG = "ghost_vertex", "ghost_vertex_leg"


def _has_a_sine(momenta: Values, extents: Extents) -> Values:
    """Which momenta have a vertex. It vanishes where each component is 0 or pi."""
    return np.mod(2 * momenta, extents).any(axis=1)


def _amputated(found: Averages) -> Values:
    extents = Geometry.of_facts(found.facts).extents
    ghost = found.means["ghost"][_has_a_sine(found.axes["ghost"]["momenta"], extents)]
    return found.means[_KEY] / (found.means[_LEG] * ghost**2)


_SPEC = TableSpec(
    _KEY,
    [MOMENTA],
    {
        _KEY: Quantity(
            "G_3", -6, renormalised_by={PROPAGATOR: 1, "ghost": 2}, has_outliers=is_indefinite
        ),
        _LEG: of_gluons("D", -2),
    },
    derived={"amputated": Derived(Quantity(r"\Gamma_{c\bar cA}"), _amputated)},
)


@dataclass(frozen=True)
class GhostVertex(Ghost):
    name, needs, includes = _KEY, "Landau, R_xi or Curci-Ferrari gauge", Ghost.name
    needs_equal_spacings = is_of_gluon_field = True
    table_specs, figures = (_SPEC,), (Figure(_KEY, _KEY, "p2", ["amputated"], level=1),)

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return super().has_meaning_in(gauge) and not self.takes_slices(gauge)

    def is_exact(self, extents: Extents) -> bool:
        return True  # The vertex needs more of M^-1 than its trace.

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        super().check(gauge, geometry)
        if not _has_a_sine(self.momenta_on(geometry.extents), geometry.extents).any():
            raise InputError(
                "the ghost's vertex needs a momentum with a component that is not 0 or pi"
            )

    def tables_from(
        self, field: Sample, axes: dict[str, Values], matrices: Values, residuals: Values
    ) -> dict[str, Table]:
        extents, volume = field.geometry.extents, math.prod(field.geometry.extents)
        kept, basis = _has_a_sine(axes["momenta"], extents), generators() / math.sqrt(2)
        sines = np.sin(2 * np.pi * axes["momenta"][kept] / extents)
        size = np.linalg.norm(sines, axis=1)
        totals = [sums_of_reals(gluon_on(link, field.gluon_field)) for link in field.links]
        a = np.tensordot(sines @ totals / size[:, None], basis, 1) / (2j * field.g * volume)
        commutators = a[:, None] @ basis - basis @ a[:, None]
        adjoint = np.einsum("bij,kcij->kbc", basis.conj(), commutators)
        traces = np.einsum("kbc,kcb->k", adjoint, matrices[kept]).real
        columns = {
            _KEY: -volume * traces / (24 * field.g * size),
            _LEG: volume * (abs(a) ** 2).sum(axis=(1, 2)) / 4,
        }
        own = Table({name: values[kept] for name, values in axes.items()}, columns)
        return super().tables_from(field, axes, matrices, residuals) | {_KEY: own}
