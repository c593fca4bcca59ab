"""The energy density and the topological charge along the Wilson flow. Collective.

With F_munu = [the four leaves of the clover] / 8:
    E = -sum_{mu < nu} Tr F_munu F_munu, as a mean over the lattice
    Q = -sum_x Tr(F_xy F_zt - F_xz F_yt + F_xt F_yz) / (4 pi^2)
E_plaquette is 36 (1 - plaquette). t0 solves t^2 E = 0.3, and w0^2 solves t d(t^2 E)/dt = 0.3.
Between open ends, the means are over the middle half of the time slices, and Q leaves out the
two end slices, as in openQCD.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from lqcd_mpi.fields import Geometry
from lqcd_mpi.lattice import Field
from lqcd_mpi.observables.clover import Clover
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.presentation import Averages, Derived, Figure, Quantity, TableSpec, Values
from lqcd_mpi.settings import setting
from lqcd_mpi.steps.smear.adaptive_flow import LONGEST_STEP, AdaptiveFlow
from lqcd_mpi.steps.smear.settings import Smear, ready_to_smear

_TIME, _LEVEL = 4.0, 0.3
# Adaptive steps give a row for each of the first so many fine steps, and then for every so many.
_FINE_STEP = 0.02
_FINE_A_ROW = round(LONGEST_STEP / _FINE_STEP)
_INTERPOLATED_ROWS = 6


def _crossing(times: Values, energy: Values, is_of_slope: bool) -> Values:
    """The time at which t^2 E, or t times its slope, first rises through the level, or else NaN."""
    points, curve = times, energy
    if is_of_slope:
        points = (times[1:] + times[:-1]) / 2
        curve = points * np.diff(energy) / np.diff(times)
    if not (after := int(np.argmax(curve >= _LEVEL))):
        return np.array(np.nan)
    time = np.interp(_LEVEL, curve[after - 1 : after + 1], points[after - 1 : after + 1])
    near = np.argsort(abs(times - time))[:_INTERPOLATED_ROWS]
    smooth = Polynomial.fit(times[near], energy[near], len(near) - 1)
    if is_of_slope:
        smooth = smooth.deriv() * smooth.identity(smooth.domain, smooth.window)
    for _ in range(2):  # Newton's method, from the straight line's crossing.
        time -= (smooth(time) - _LEVEL) / smooth.deriv()(time)
    return np.array(time)


def _scaled_energy(ensemble: Averages) -> Values:
    return ensemble.axes["flow"]["t"] ** 2 * ensemble.means["E"]


def _t0(ensemble: Averages) -> Values:
    return _crossing(ensemble.axes["flow"]["t"], _scaled_energy(ensemble), is_of_slope=False)


def _w0(ensemble: Averages) -> Values:
    return np.sqrt(
        _crossing(ensemble.axes["flow"]["t"], _scaled_energy(ensemble), is_of_slope=True)
    )


_TOO_SHORT = f"the flow ends before it reaches {_LEVEL}: give a longer --flow-time"
_SPEC = TableSpec(
    "flow",
    [{"t": Quantity("t", -2, is_length=True)}],
    {"E": Quantity("E", 4), "E_plaquette": Quantity("E", 4), "Q": Quantity("Q")},
    on_terminal=lambda row: not row["t"] % 0.5,
    derived={
        "t2E": Derived(Quantity("t^2 E"), _scaled_energy),
        "t0": Derived(Quantity("t_0", -2, is_length=True), _t0, _TOO_SHORT),
        "w0": Derived(Quantity("w_0", -1, is_length=True), _w0, _TOO_SHORT),
    },
)


def _adaptively(links: list[Field], times: Values, clover: Clover) -> Iterator[int]:
    """Flows the links to each time after the first, and yields its number.

    The clover must have been measured at each time.
    """
    flow = AdaptiveFlow(links)
    for number, interval in enumerate(np.diff(times).tolist(), 1):
        flow.advance(interval, clover.plaquettes)
        yield number


@dataclass(frozen=True, repr=False)
class WilsonFlow(Observable):
    """E and Q along the Wilson flow, and the scales t0 and w0."""

    flow_time: float | None = setting(
        None,
        f"the time at which the Wilson flow ends (default: {_TIME:g})",
        details='t0 and w0 are in ``to_dict()["flow"]``.',
        metavar="T",
    )
    flow_step: float | None = setting(
        None, "a fixed step for the Wilson flow (default: adaptive steps)", metavar="EPSILON"
    )

    name, table_specs = "flow", (_SPEC,)
    takes_open_ends, needs_equal_spacings, follows_axis = True, True, False
    figures = (Figure(name, name, "t", ["t2E"], level=_LEVEL, from_zero=True),)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._smear()  # Refuses a time or a step that the flow cannot take.

    def __repr__(self) -> str:
        """The text that keys the stored records of `measure`, which is why it says Flow."""
        return f"Flow(flow_time={self.flow_time!r}, flow_step={self.flow_step!r})"

    def _smear(self) -> Smear:
        given = {"t": (self.flow_time, _TIME), "step": (self.flow_step, _FINE_STEP)}.items()
        return Smear.checked(
            [("flow", {key: usual if x is None else x for key, (x, usual) in given})]
        )

    def bytes_per_site(self) -> int:
        return 3400

    def _times(self) -> Values:
        """The times of the table's rows."""
        steps = np.arange((count := self._smear().sweeps) + 1)
        if self.flow_step is None:
            steps = steps[(steps < _FINE_A_ROW) | (steps % _FINE_A_ROW == 0) | (steps == count)]
        return (steps * ((self.flow_time or _TIME) / count)).round(12)

    def cut(self, tables: Mapping[str, Table], geometry: Geometry) -> dict[str, Table]:
        """Leaves out the further rows of a record from before 0.3.0, which has all fine steps."""
        if self.name not in tables:
            return {}
        axes, columns = tables[self.name]
        rows = np.searchsorted(axes["t"], self._times() - 1e-9)
        return {self.name: Table({"t": self._times()}, {n: x[rows] for n, x in columns.items()})}

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        links = ready_to_smear(field.links)
        clover, lattice = Clover(links), links[0].lattice
        bulk = field.geometry.bulk
        charged = slice(1, -1) if field.geometry.is_open else slice(None)

        def now() -> tuple[float, float, float]:
            found = clover.by_slice()
            energy, charge = found[bulk, :2].sum(axis=1).mean(), found[charged, 2].sum()
            return energy, 36 * (1 - found[bulk, 3].mean()), charge

        times = self._times()
        rows = [now()]
        steps = self._smear().sweep(links) if self.flow_step else _adaptively(links, times, clover)
        for done in steps:
            rows.append(now())
            show(times[done] / times[-1], lattice.ranks)
        columns = dict(zip(self.table_specs[0].columns, np.transpose(rows), strict=True))
        return {self.name: Table({"t": times}, columns)}
