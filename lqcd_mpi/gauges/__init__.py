"""Internal: one file a gauge, and the table of them. Only this folder knows their names."""

from dataclasses import replace

from lqcd_mpi.checks import one_of
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.coulomb import COULOMB
from lqcd_mpi.gauges.driven import DRIVEN
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.landau import LANDAU
from lqcd_mpi.gauges.rxi import RXI
from lqcd_mpi.io.stream import Stream
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS

# Unlabelled links are tested against these in order.
GAUGES: dict[str, Gauge] = {
    "landau": LANDAU,
    "coulomb": COULOMB,
    "driven": DRIVEN,
    "rxi": RXI,
}
DEFAULT_GAUGE = "driven"
# Names for a gauge at one alpha. Results are stored under the gauge's own name.
ALIASES = {"feynman": ("rxi", 1.0)}


def gauge_names() -> list[str]:
    return [*GAUGES, *ALIASES]


def resolve(name: str, alpha: float | None) -> tuple[str, float | None]:
    """The table's name for what a user typed, and the alpha that goes with it."""
    name = one_of(name, "gauge", gauge_names())
    if name not in ALIASES:
        return name, alpha
    gauge, implied = ALIASES[name]
    if alpha not in (None, implied):
        raise InputError(f"{name} gauge has alpha = {implied:g}: for {alpha:g}, use {gauge}")
    return gauge, implied


def with_gauge_type(stream: Stream, format: str) -> Stream:
    """With the name that CPS has for its gauge, if `format` is that of a transformation."""
    name = stream.metadata.get("gauge")
    if name not in GAUGES or format not in TRANSFORM_FORMATS:
        return stream
    gf_type = name.upper() + "_T" * GAUGES[name].by_slice
    return replace(stream, metadata={"gf_type": gf_type, **stream.metadata})
