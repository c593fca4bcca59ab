"""The trace of a straight Wilson line in space, against its length. Collective.

W(z) = <Re Tr U_i(x) U_i(x + i) ... U_i(x + (z - 1) i)> / 3, over all x and the three directions.
Between open ends, x is in the middle half of the time slices.
"""

from dataclasses import dataclass

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice import MATRIX, Field
from lqcd_mpi.lattice.kernel import FieldView, Integer, Site, SiteKernel, Sums
from lqcd_mpi.lattice.links import unit_field
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.presentation import DISTANCE, Derived, Figure, Quantity, TableSpec
from lqcd_mpi.observables.wilson_lines import effective_potential

_KEY = "spatial_lines"


@SiteKernel
def _lengthen(x: Site, longer: FieldView, line: FieldView, link: FieldView, mu: Integer) -> Sums:
    longer[x] = product = link.su3(x) @ line.su3(x.forward(mu))
    return [product.real_trace()]


def _traces(link: Field, mu: int, longest: int) -> list[float]:
    """The mean trace over a slice, for each length from 1."""
    lines = unit_field(link.lattice, MATRIX), Field(link.lattice, MATRIX)
    steps = [_lengthen.bind(lines[1 - n], lines[n], link, mu) for n in range(2)]
    return [steps[n % 2]()[0] / (3 * link.lattice.volume) for n in range(longest)]


@dataclass(frozen=True)
class SpatialLines(Observable):
    name, takes_open_ends = _KEY, True
    table_specs = (
        TableSpec(
            _KEY,
            [{"z": DISTANCE._replace(symbol="z")}],
            {_KEY: Quantity("W")},
            derived={
                "line_mass": Derived(
                    Quantity("m", 1), lambda of: effective_potential(of.means[_KEY])
                )
            },
        ),
    )
    figures = (Figure(_KEY, _KEY, "z", [_KEY], logarithmic=True),)

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return True

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        if not geometry.has_isotropic_slices:
            raise InputError("with an anisotropy, spatial lines need Coulomb gauge along t")

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        slices, longest = field.slices, min(field.geometry.extents[:3]) // 2
        with slices.windows.ranks.together():
            own = [
                np.mean([_traces(slices.link_at(time, mu), mu, longest) for mu in range(3)], axis=0)
                for time in slices.own_times
            ]
        traces = np.mean(slices.windows.teams.collect(own)[field.geometry.bulk], axis=0)
        return {_KEY: Table({"z": np.arange(longest + 1)}, {_KEY: np.append(1, traces)})}
