"""The Polyakov loop, and in Coulomb gauge its correlators. Collective.

With L the loop from t = 0 and P = Tr L / 3, the singlet is Re Tr L L^+ / 3, the colour average
Re P P^+, and the octet 9/8 of the average less 1/8 of the singlet.
"""

import math
from collections.abc import Mapping

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.fields.polyakov import mean_trace, polyakov_loops, sector_of
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice import numbers
from lqcd_mpi.lattice.kernel import FieldView, Site, Sums, field_of
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.offsets import correlation, offsets_of
from lqcd_mpi.observables.orbits import orbits_of
from lqcd_mpi.observables.presentation import OFFSETS, Figure, Quantity, TableSpec, Values
from lqcd_mpi.observables.slice_power import SlicePower
from lqcd_mpi.parallel import Extents

_LOOP = "polyakov"
# Independent loops would have a mean of size 1 / (3 sqrt V). Beyond so many of those, they order.
_ORDERED = 5
_CHANNELS = {
    "singlet": Quantity("C_1"),
    "octet": Quantity("C_8"),
    "average": Quantity(r"C_\mathrm{av}"),
}


def _sectors(samples: Mapping[str, Values]) -> Values:
    return np.array([sector_of(complex(*loop)) for loop in samples[_LOOP]])


def ordered_sector(tables: Mapping[str, Table], extents: Extents) -> int:
    """One configuration's centre sector, or 0 if its Polyakov loops are not ordered."""
    loop = complex(*tables[_LOOP].columns[_LOOP])
    noise = 1 / (3 * math.sqrt(math.prod(extents[:3])))
    return sector_of(loop) if abs(loop) > _ORDERED * noise else 0


class Polyakov(Observable):
    name, is_usual, follows_axis = _LOOP, True, False
    table_specs = (
        TableSpec(
            name, [{"part": Quantity("")}], {name: Quantity("P")}, notes={"sector": _sectors}
        ),
    )

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return True

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        loop, parts = mean_trace(polyakov_loops(field.slices)), np.array(["real", "imaginary"])
        return {self.name: Table({"part": parts}, {self.name: np.array([loop.real, loop.imag])})}


@field_of(numbers(2))
def _traces(x: Site, loops: FieldView) -> Sums:
    trace = loops.matrix(x).trace()
    return trace.re, trace.im


class PolyakovPairs(Observable):
    name, needs = "polyakov_pairs", "Coulomb gauge along t"
    table_specs = (TableSpec(name, [OFFSETS], _CHANNELS, lambda row: not row["x"] + row["y"]),)
    figures = (
        Figure(name, name, "r_improved", [*_CHANNELS], lambda row: row["r"] > 0, logarithmic=True),
    )

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.by_slice)

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        if geometry.axis != "t":
            raise InputError(f"{self.name} needs {self.needs}, and it is along {geometry.axis}")

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return True

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        loops, orbits = (
            polyakov_loops(field.slices),
            orbits_of(field.geometry.extents[:3], field.geometry.weights),
        )
        axes = offsets_of(orbits, field)
        power = SlicePower(orbits, loops.lattice)
        own = np.array([power.of([loops]) / 3, power.of([_traces(loops)]) / 9])
        singlet, average = correlation(orbits, loops.lattice.ranks.sum(own))[:, *axes["offsets"].T]
        columns = singlet, (9 * average - singlet) / 8, average
        return {self.name: Table(axes, dict(zip(_CHANNELS, columns, strict=True)))}
