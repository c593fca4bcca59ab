"""Coulomb gauge: Landau gauge in three directions, on each time slice by itself.

Theta is the spatial theta_F of the worst slice.
"""

from dataclasses import dataclass

import numpy as np

from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.gauges.landau import LandauFunctional
from lqcd_mpi.gauges.stored import Condition, divergence_by_slice
from lqcd_mpi.lattice import Field, Links


class CoulombFunctional(LandauFunctional):
    directions = 3


@dataclass(frozen=True)
class Coulomb(Gauge):
    """With `residual`, the g(t) that the slices leave free is fixed too."""

    residual: bool = False

    name, label = "coulomb", "Coulomb"
    by_slice = has_faddeev_popov = True

    def plan(self, source: Field, g2: float, by_relaxation: bool) -> Plan:
        return Plan([Stage("Coulomb", CoulombFunctional)])

    def conditions(self, links: Links, source: Field | None) -> np.ndarray:
        return divergence_by_slice(links[:3])

    def facts(self, found: Condition) -> dict[str, float]:
        return {"theta_coulomb": found.theta}
