"""The energy density and the topological charge along the Wilson flow. Collective.

With F_munu = [the four leaves of the clover] / 8:
    E = -sum_{mu < nu} Tr F_munu F_munu, as a mean over the lattice
    Q = -sum_x Tr(F_xy F_zt - F_xz F_yt + F_xt F_yz) / (4 pi^2)
E_plaquette is 36 (1 - plaquette). t0 solves t^2 E = 0.3, and w0^2 solves t d(t^2 E)/dt = 0.3.
Between open ends, the means are over the middle half of the time slices, and Q leaves out the
two end slices, as in openQCD.
"""

from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice.links import plaquettes_by_slice
from lqcd_mpi.observables.clover import Clover
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.presentation import Averages, Derived, Figure, Quantity, TableSpec, Values
from lqcd_mpi.settings import setting
from lqcd_mpi.steps.smear.settings import Smear, ready_to_smear

_TIME, _STEP, _LEVEL = 4.0, 0.02, 0.3


def _crossing(times: Values, curve: Values) -> Values:
    """The time at which the curve first rises through the level, or not a number."""
    after = int(np.argmax(curve >= _LEVEL))
    pair = slice(after - 1, after + 1)
    return np.array(np.interp(_LEVEL, curve[pair], times[pair]) if after else np.nan)


def _scaled_energy(ensemble: Averages) -> Values:
    return ensemble.axes["flow"]["t"] ** 2 * ensemble.means["E"]


def _t0(ensemble: Averages) -> Values:
    return _crossing(ensemble.axes["flow"]["t"], _scaled_energy(ensemble))


def _w0(ensemble: Averages) -> Values:
    times = ensemble.axes["flow"]["t"]
    middles = (times[1:] + times[:-1]) / 2
    return np.sqrt(_crossing(middles, middles * np.diff(_scaled_energy(ensemble)) / np.diff(times)))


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
        None, f"the step size of the Wilson flow (default: {_STEP:g})", metavar="EPSILON"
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
        given = {"t": (self.flow_time, _TIME), "step": (self.flow_step, _STEP)}.items()
        return Smear.checked(
            [("flow", {key: usual if x is None else x for key, (x, usual) in given})]
        )

    def bytes_per_site(self) -> int:
        return 2400

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        smear, links = self._smear(), ready_to_smear(field.links)
        clover, lattice = Clover(links), links[0].lattice
        bulk = field.geometry.bulk
        charged = slice(1, -1) if field.geometry.is_open else slice(None)

        def now() -> tuple[float, float, float]:
            found, plaquette = clover.by_slice(), plaquettes_by_slice(links)[bulk].mean()
            energy, charge = found[bulk, :2].sum(axis=1).mean(), found[charged, 2].sum()
            return energy, 36 * (1 - plaquette), charge

        rows = [now()]
        for count in smear.sweep(links):
            rows.append(now())
            show(count / smear.sweeps, lattice.ranks)
        times = np.linspace(0, self.flow_time or _TIME, len(rows)).round(12)
        columns = dict(zip(self.table_specs[0].columns, np.transpose(rows), strict=True))
        return {self.name: Table({"t": times}, columns)}
