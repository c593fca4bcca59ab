"""Coulomb gauge: Landau gauge in three directions, on each time slice by itself.

Theta is the spatial theta_F of the worst slice.
"""

from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.stored import divergence_by_slice


class Coulomb(Landau):
    directions = 3


COULOMB = Gauge(
    label="Coulomb",
    plan=lambda _task: Plan([Stage("Coulomb", Coulomb)]),
    conditions=lambda links, _source: divergence_by_slice(links[:3]),
    bytes_per_site=1600,
    by_slice=True,
    has_faddeev_popov=True,
    info_keys={"theta_coulomb": "theta"},
)
