"""Which team solves which time slice, and when the caller hears of it. Collective.

Any team can read any slice of a file, so teams take them from a queue. Links in memory belong to
the team that holds them, and a callback must be called on all ranks together.
"""

from collections.abc import Callable
from typing import TypeAlias

from lqcd_mpi.errors import StopRequested
from lqcd_mpi.io.checkpoints import Request, Show
from lqcd_mpi.parallel import Queue, Ranks
from lqcd_mpi.steps.fix.procedure import Progress
from lqcd_mpi.steps.fix.report import Report
from lqcd_mpi.steps.fix.slices import SliceStates

# Collective within the team that it gets. It is also told whether work has just been done that a
# checkpoint would keep, and whether another team has stopped.
TeamPoll: TypeAlias = Callable[[Ranks, bool, bool], Request]
ProgressCallback: TypeAlias = Callable[[Progress], Request] | None


def from_queue(poll: TeamPoll, show: Show, states: SliceStates) -> list[Report]:
    """Teams take the slices as they come free, and each finished G goes to the checkpoint."""
    teams, length = states.slices.windows.teams, states.slices.length
    batches, own = states.batches_of(range(length)), list[tuple[int, Report]]()

    def on_iteration(times: range, now: Progress) -> None:
        done = min(queue.finished * len(batches[0]), length)
        where = f"slice {times[0]}" if len(times) == 1 else f"slices {times[0]} to {times[-1]}"
        remark = f"{where}, iteration {now.iterations}, theta {now.theta:.1e}"
        show(done / length, f"{done} slices done; {remark}")
        if request := poll(teams.own, True, queue.is_halted()):
            states.save()
        if request == "stop":
            raise StopRequested(f"stopped in {where}")

    if states.checkpoints and not states.checkpoints.is_begun:
        states.checkpoints.write_head()
    with Queue(teams, len(batches)) as queue:
        for number in queue:
            for time, report in states.solve(batches[number], on_iteration):
                states.put_away(time)
                own.append((time, report))
    return [report for _, report in sorted(teams.collect(own))]


class InStep:
    """Each team takes the slices that it holds, a batch after another.

    Teams meet only to call the callback, once for as much work as one evaluation of the whole
    lattice would be. `first_thetas` are those of the slices before any work.
    """

    def __init__(self, callback: ProgressCallback, first_thetas: list[float]) -> None:
        self._callback, self._first_thetas = callback, first_thetas
        self._told = self._since_meeting = 0

    def __call__(self, states: SliceStates) -> list[Report]:
        self._states, self._windows = states, states.slices.windows
        with self._windows.ranks.together():
            for time in states.slices.own_times:
                states.state_at(time)
        self._told = states.checkpoints.told if states.checkpoints else 0
        batches = states.batches_of(states.slices.own_times)
        own = [report for one in batches for _, report in states.solve(one, self._on_iteration)]
        while self._callback and not self._meet(is_done=True):
            pass
        reports = self._windows.teams.collect(own)
        if not all(report.copies_converged for report in reports):
            self._save()
        return reports

    def _on_iteration(self, times: range, _progress: Progress) -> None:
        self._since_meeting += len(times)
        if self._callback and self._since_meeting >= len(self._states.states):
            self._meet(is_done=False)

    def _meet(self, is_done: bool) -> bool:
        """Calls the callback for the work done so far. Returns whether all teams are done."""
        assert self._callback
        self._since_meeting = 0
        own = [
            (is_done, len(s.history), s.history[-1][1] if s.history else self._first_thetas[time])
            for time, s in self._states.states.items()
        ]
        done, lengths, thetas = zip(*self._windows.teams.collect(own), strict=True)
        # The count follows the work, and in the end it catches up with the slowest slice.
        while self._told < (max(lengths) if all(done) else sum(lengths) // len(lengths)):
            self._told += 1
            theta = float(max(thetas))
            if request := self._callback(Progress(self._told, theta, theta, "slice by slice")):
                self._save()
            if request == "stop":
                raise StopRequested(f"stopped after {self._told} iterations")
        return all(done)

    def _save(self) -> None:
        if checkpoints := self._states.checkpoints:
            with self._windows.ranks.together():
                self._states.save()
            checkpoints.write_head(self._told)
