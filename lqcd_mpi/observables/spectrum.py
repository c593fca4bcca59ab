"""The lowest eigenvalues of the Faddeev-Popov operator, less its 8 zero modes. Collective.

In Coulomb gauge they are those of the time slice whose spatial operator has the lowest one.
"""

import math
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, ShowShare, Table
from lqcd_mpi.observables.presentation import Figure, Quantity, TableSpec, Values
from lqcd_mpi.settings import at_least, setting
from lqcd_mpi.solvers.linear.eigenvalues import RESIDUAL, bytes_per_site, lowest_eigenvalues


@dataclass(frozen=True)
class Spectrum(Observable):
    eigenvalues: int = setting(
        8, "how many eigenvalues the spectrum has", check=at_least(1), metavar="N"
    )

    name, needs = "spectrum", "Landau or Coulomb gauge"
    takes_open_ends = needs_exact_gauge = True
    table_specs = (TableSpec(name, [{"n": Quantity("n")}], {name: Quantity(r"\lambda_n", 2)}),)
    figures = (Figure(name, name, "n", [name], level=0),)

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.has_faddeev_popov and not gauge.parameters()["alpha"])

    def takes_slices(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.by_slice)

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        most = 2 * (math.prod(geometry.extents[: 3 if gauge and gauge.by_slice else 4]) - 1)
        if self.eigenvalues > most:
            raise InputError(f"at most {most} eigenvalues can be found on this lattice")

    def bytes_per_site(self) -> int:
        return 2100 + bytes_per_site(self.eigenvalues)

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        def lowest(operator: FaddeevPopov, show_share: ShowShare) -> Values:
            values, residual = lowest_eigenvalues(operator, self.eigenvalues, show_share)
            if not residual < RESIDUAL:
                raise InputError(f"the eigenvalues have not converged: residual {residual:.1e}")
            return values

        values = min(field.of_each_operator(lowest, show), key=min)
        if values[0] < -1e-6:
            field.warn(f"negative eigenvalue {values[0]:.3g}: outside the Gribov region")
        return {self.name: Table({"n": np.arange(len(values)) + 1}, {self.name: values})}
