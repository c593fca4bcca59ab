"""Internal: one file a gauge, and the table of them. Only this folder knows their names."""

from lqcd_mpi.gauges.coulomb import COULOMB
from lqcd_mpi.gauges.driven import DRIVEN
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.landau import LANDAU
from lqcd_mpi.gauges.rxi import RXI

# Unlabelled links are tested against these in order.
GAUGES: dict[str, Gauge] = {
    "landau": LANDAU,
    "coulomb": COULOMB,
    "driven": DRIVEN,
    "rxi": RXI,
}
DEFAULT_GAUGE = "driven"
