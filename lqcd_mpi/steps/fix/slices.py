"""The solver's state on each time slice, in memory or in the checkpoint."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.lattice import SU3, Field, Window
from lqcd_mpi.lattice.windows import paste_slice
from lqcd_mpi.steps.fix.checkpoints import SliceCheckpoints
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.procedure import Procedure, Progress
from lqcd_mpi.steps.fix.report import Report
from lqcd_mpi.steps.fix.settings import Fixing
from lqcd_mpi.steps.fix.slice_batch import SliceBatch, batches_of
from lqcd_mpi.steps.fix.state import State

# So much of G stays in memory, which saves reading it back from the checkpoint.
_KEPT_BYTES = 2**25

# It is told the times of the slices that the iteration was for.
OnIteration: TypeAlias = Callable[[range, Progress], None]


class SliceStates:
    """Making one is collective, and its methods are so within a team.

    A slice is in `states` until it is put away in the checkpoint.
    """

    def __init__(self, fixing: Fixing, slices: TimeSlices, path: Path | None) -> None:
        self._fixing, self.slices = fixing, slices
        self.checkpoints = SliceCheckpoints(path, slices.windows, fixing) if path else None
        self.states: dict[int, State] = {}
        self._transforms: dict[int, Field] = {}
        self._batch: SliceBatch | None = None

    def state_at(self, time: int) -> State:
        if time not in self.states:
            stored = self.checkpoints and self.checkpoints.load(time, self.slices.spatial_links_at)
            self.states[time] = stored or State()
        return self.states[time]

    def batches_of(self, times: range) -> list[range]:
        return batches_of(times, self.slices, self._fixing.fix)

    def solve(self, batch: range, on_iteration: OnIteration) -> Iterator[tuple[int, Report]]:
        """Fixes those slices, and gives the report of each once it is done."""
        if len(batch) > 1 and not any(self.state_at(time).history for time in batch):
            self._batch = SliceBatch(self._fixing, self.slices, batch, [*map(self.state_at, batch)])
            self._batch.solve(partial(on_iteration, batch))
            self._batch = None
        for time in batch:
            yield time, self._solve_alone(time, partial(on_iteration, range(time, time + 1)))

    def _solve_alone(self, time: int, on_iteration: Callable[[Progress], None]) -> Report:
        """Fixes one slice, and keeps the state from which more effort would go on."""
        fix, state = self._fixing.fix, self.state_at(time)
        if state.best and [theta < fix.tol for _, theta in state.copies] == [True] * fix.copies:
            self._transforms[time] = state.best
            return Report.of(state, fix.tol)
        links = self.slices.spatial_links_at(time)
        lattice = links[0].lattice
        source, first_site = self._fixing.source(lattice), time * lattice.volume
        solution = Procedure(links, source, self._fixing, state, on_iteration, first_site).run()
        self.states[time], self._transforms[time] = solution.resumable, solution.transform
        return solution.report

    def save(self) -> None:
        """Brings the checkpoint up to date with the states in memory."""
        if self.checkpoints:
            under_way = self._batch.states_under_way() if self._batch else {}
            for time, state in (self.states | under_way).items():
                self.checkpoints.save(time, state)

    def put_away(self, time: int) -> None:
        if self.checkpoints:
            self.checkpoints.save(time, self.states[time])
        del self.states[time]
        slice_bytes = math.prod(self._transforms[time].lattice.layout.block) * SU3.reals * 8
        if len(self._transforms) * slice_bytes > _KEPT_BYTES:
            del self._transforms[time]

    def report_of(self, time: int, whole: Report, variant: Variant) -> Report:
        """A slice's report for one of the further results, from that of its `whole` solve."""
        with self._recalled(time):
            return whole.of_variant(variant, self.state_at(time).kept_for(variant))

    @contextlib.contextmanager
    def _recalled(self, time: int) -> Iterator[None]:
        """A `with` after which a state that had been put away leaves the memory again."""
        was_held = time in self.states
        yield
        if not was_held:
            self.states.pop(time, None)

    def transform_on(self, window: Window, variant: Variant | None) -> Field:
        """G on the window, once its slices are solved. It is the main result's, or a variant's."""
        transform = Field(window.lattice, SU3)
        for row, time in list(enumerate(window.times.tolist()))[window.lattice.box[0]]:
            with self._recalled(time):
                if not (last := self._transforms.get(time) or self.state_at(time).best):
                    raise InputError(f"the checkpoint has lost slice {time}: run the command again")
                kept = self.state_at(time).kept_for(variant) if variant else None
            paste_slice(transform, row, kept.transform if kept else last)
        return transform
