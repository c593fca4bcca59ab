"""Coulomb gauge: Landau gauge in three directions, on each time slice.

Theta is the spatial theta_F of the worst slice: a mean would hide one that has not converged.
"""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.stored import Condition, divergence_by_slice
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.solvers.problem import Reading


class Coulomb(Landau):
    directions = 3
    by_slice = True

    def _reading(self, slices: NDArray[np.float64]) -> Reading:
        values, residuals = slices.T
        return Reading(values.sum(), residuals.max() * len(slices) / self.lattice.volume)


def _condition(links: Links, _source: Field | None) -> Condition:
    values, thetas = divergence_by_slice(links[:3]).T
    return Condition(float(values.mean()), float(thetas.max()))


COULOMB = Gauge(
    label="Coulomb",
    plan=lambda _task: Plan([Stage("Coulomb", Coulomb)]),
    condition=_condition,
    bytes_per_site=1600,
    by_slice=True,
    info_keys={"theta_coulomb": "theta"},
)
