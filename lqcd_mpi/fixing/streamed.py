"""Fixes a file slice by slice, never holding more of it than a window. Collective.

Teams take the slices as they come free, and each finished G goes to the checkpoint. The result is
then a stream: the input, read once more and rotated.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fixing import slices
from lqcd_mpi.fixing.procedure import Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.slice_checkpoints import SliceCheckpoints
from lqcd_mpi.fixing.slices import Report
from lqcd_mpi.fixing.verdict import conditions, origin_of, settings_to_store, verdict
from lqcd_mpi.gauges import between_slices
from lqcd_mpi.io.gauge_field import beta_to_use
from lqcd_mpi.io.reading import LinkFile
from lqcd_mpi.io.runs import Request
from lqcd_mpi.io.stream import Piece, Stream
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.links import completed, mean_matrices, product, rotate
from lqcd_mpi.lattice.windows import Margins, SliceTable, Window, paste_slice
from lqcd_mpi.parallel.grid import require_even
from lqcd_mpi.parallel.ranks import Ranks
from lqcd_mpi.parallel.teams import Queue
from lqcd_mpi.su3.matrix import TWO_ROW_REALS


class Poll(Protocol):
    def __call__(self, team: Ranks, told_to_stop: bool) -> Request:
        """Collective within the team."""


class StreamedFixing:
    """Call `solve`; then, unless it has failed, write the `result` and ask for its `verdict`."""

    def __init__(
        self, file: LinkFile, name: str, settings: Settings, checkpoint: Path, poll: Poll
    ) -> None:
        self._file, self._name, self._poll, self._windows = file, name, poll, file.windows
        ranks, extents = file.windows.ranks, file.windows.extents
        beta = beta_to_use(settings.beta, file.beta, ranks, str(file.path))
        self._settings = settings = settings.completed(beta, extents)
        with about(file.path):
            require_even(extents)
            file.findings.prepare_projection(ranks, str(file.path))
        origin = origin_of(name, file.checksum)
        self._metadata = (
            origin | settings_to_store(settings, file.beta) | file.findings.boundary_label()
        )
        identity = settings.identity_of_checkpoint() | origin
        self._store = SliceCheckpoints(checkpoint, identity, file.windows, settings)
        self._rotations: between_slices.Chain | None = None
        self._has_worked = self._is_judged = False

    def solve(self, show: Callable[[float, str], None]) -> dict[str, Any] | None:
        """Returns what went wrong, if a slice has failed."""
        teams, length, own = self._windows.teams, self._windows.extents[3], []
        self._store.begin_streaming()
        with Queue(teams, length) as queue:
            for time in queue:
                own.append(self._solve_slice(time, queue, show))
        self._reports = sorted(teams.collect(own), key=lambda report: report.time)
        self._has_worked = any(teams.everyone.gather(self._has_worked))
        self._metadata |= slices.effort_of(self._reports)
        if not any(report.failure for report in self._reports):
            return None
        functionals, thetas = np.transpose([report.reached for report in self._reports])
        reached = {"converged": False, "theta": thetas.max(), "functional": functionals.mean()}
        return (
            self._metadata | reached | slices.failure_of(self._reports, thetas, self._settings.tol)
        )

    def _solve_slice(self, time: int, queue: Queue, show: Callable[[float, str], None]) -> Report:
        windows, store = self._windows, self._store
        state = store.own_state(time)
        if slices.is_finished(state, self._settings):
            return Report.of(time, state)
        links = self._file.piece(windows.slice_at(time), project=True).links[:3]
        state = state if state.history else store.common_state(time, links)

        def on_iteration(now: Progress) -> None:
            self._has_worked = True
            remark = f"slice {time}, iteration {now.iterations}, theta {now.theta:.1e}"
            show(queue.finished / windows.extents[3], f"{queue.finished} slices done; {remark}")
            if request := self._poll(windows.teams.own, queue.is_halted()):
                store.save(time, state)
            if request == "stop":
                raise StopRequested(f"stopped in slice {time}")

        solved = slices.solve_slice(links, time, self._settings, self._name, state, on_iteration)
        store.save(time, solved.state)
        return solved.report

    def result(self, show: Callable[[float, str], None], with_transform: bool) -> Stream:
        """Its metadata lack the verdict. That comes from its first scan."""
        windows, length = self._windows, self._windows.extents[3]
        if self._settings.residual:
            means = Stream(windows, self._rotated).scan(
                lambda piece: {"u": mean_matrices(piece.links[3])}, Margins(0, 1)
            )
            self._rotations = windows.ranks.on_root(
                lambda: between_slices.best_rotations(means["u"])
            )
        self._judged, extras = SliceTable(windows.teams), ["transform"] * with_transform

        def load(window: Window) -> Piece:
            show(
                window.own.start * windows.teams.number / length,
                f"writing slice {window.own.start}",
            )
            _, links, in_two_rows = self._rotated(window)
            if not self._is_judged:
                self._judged.add(window, conditions(links, None, self._settings))
            return Piece(window, links, {name: completed(in_two_rows[name]) for name in extras})

        metadata = {"label": self._name, **self._metadata}
        return Stream(windows, load, metadata, extras, slices.tables_of(self._reports))

    def verdict(self) -> dict[str, Any]:
        """The whole metadata, with theta as the links that were written have it."""
        table, settings = self._judged.whole(), self._settings
        found, self._is_judged = self._metadata | verdict(table, settings), True
        if found["converged"]:
            return found
        return found | slices.failure_of(self._reports, table["own"][:, 1], settings.tol)

    def _rotated(self, window: Window) -> Piece:
        # A run that has nothing else to do goes through with it, or it might never end.
        if self._has_worked and self._poll(self._windows.teams.own, False) == "stop":
            raise StopRequested("stopped with all slices fixed")
        transform = Field(window.lattice, TWO_ROW_REALS)
        for row, time in enumerate(window.times.tolist()):
            if not (best := self._store.own_state(time).best):
                raise InputError(f"the checkpoint has lost slice {time}: run the command again")
            paste_slice(transform, row, best)
        if self._rotations is not None:
            transform = product(between_slices.as_field(self._rotations, window), transform)
        links = self._file.piece(window, project=True).links
        return Piece(window, rotate(links, transform, links), {"transform": transform})
