"""Coulomb gauge: Landau gauge in three directions, on each time slice.

Theta is the spatial theta_F of the worst slice: a mean would hide one that has not converged.
"""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.solvers.problem import Reading


class Coulomb(Landau):
    directions = 3

    def _reading(self, slices: NDArray[np.float64]) -> Reading:
        values, residuals = slices.T
        return Reading(values.sum(), residuals.max() * len(slices) / self.lattice.volume)
