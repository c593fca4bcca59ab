"""Fixes the time slices of links that are in memory. Collective.

The ranks that hold the same times make a team, which takes them one after another. Teams meet only
to call the callback, once for as much work as one evaluation of the whole lattice would be.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import StopRequested
from lqcd_mpi.fixing.procedure import Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.slice_checkpoints import SliceCheckpoints
from lqcd_mpi.fixing.slices import Report, solve_slice
from lqcd_mpi.fixing.state import State
from lqcd_mpi.io.runs import Request
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.windows import Windows, cut_slice, paste_slice
from lqcd_mpi.su3.matrix import TWO_ROW_REALS


class SlicesInMemory:
    def __init__(
        self,
        links: Links,
        settings: Settings,
        identity: Mapping[str, Any],
        checkpoint: Path | None,
        callback: Callable[[Progress], Request] | None,
    ) -> None:
        self._links, self._settings, self._callback = links, settings, callback
        lattice = self._lattice = links[0].lattice
        windows = Windows.within(lattice)
        self._teams, self._thin = windows.teams, windows.slice_at(0).lattice
        self._states = {time: State() for time in range(lattice.extents[3])[lattice.box[0]]}
        self._told = self._since_meeting = 0
        self._store = checkpoint and SliceCheckpoints(checkpoint, identity, windows, settings)
        if self._store:
            self._told = self._store.told
            with lattice.ranks.together():
                for time in self._states:
                    self._states[time] = self._store.common_state(time, self._spatial_links(time))
        self._first_thetas = settings.definition.conditions(links, None)[:, 1]

    def _spatial_links(self, time: int) -> Links:
        return [cut_slice(link, time, self._thin) for link in self._links[:3]]

    def run(self, name: str) -> tuple[Field, list[Report]]:
        """G, and a report on each slice of the lattice."""
        transform, own = Field(self._lattice, TWO_ROW_REALS), []
        for time, state in self._states.items():
            links = self._spatial_links(time)
            solved = solve_slice(links, time, self._settings, name, state, self._on_iteration)
            paste_slice(transform, time, solved.transform)
            self._states[time] = solved.state
            own.append(solved.report)
        while self._callback and not self._meet(is_done=True):
            pass
        reports = self._teams.collect(own)
        if any(report.failure for report in reports):
            self._save()
        return transform, reports

    def _on_iteration(self, _progress: Progress) -> None:
        self._since_meeting += 1
        if self._callback and self._since_meeting >= len(self._states):
            self._meet(is_done=False)

    def _meet(self, is_done: bool) -> bool:
        """Returns whether all teams are done."""
        assert self._callback
        self._since_meeting = 0
        own = [
            (is_done, len(s.history), s.history[-1][1] if s.history else self._first_thetas[time])
            for time, s in self._states.items()
        ]
        done, lengths, thetas = zip(*self._teams.collect(own), strict=True)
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
        if self._store:
            self._store.save_all(self._lattice, self._states, self._told)
