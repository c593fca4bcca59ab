"""Runs the stages of any gauge: copies, restarts and the effort allowed. Collective."""

from collections.abc import Callable

from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.state import State
from lqcd_mpi.gauges.gauge import Stage, Task
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.links import empty_links, product, projected, rotate, unit_field
from lqcd_mpi.lattice.streams import key_for, random_group
from lqcd_mpi.solvers.lbfgs import lbfgs
from lqcd_mpi.solvers.problem import Reading
from lqcd_mpi.solvers.relax import relax
from lqcd_mpi.su3.matrix import TWO_ROW_REALS

# The solvers aim a little low, since theta is then recomputed with other rounding.
_AIM = 0.98


class Procedure:
    """`source` is i g Lambda. `on_iteration` is called with `state` ready to be saved."""

    def __init__(
        self,
        links: Links,
        source: Field,
        settings: Settings,
        name: str,
        state: State,
        on_iteration: Callable[[], None],
    ) -> None:
        self._links, self._settings = links, settings
        self._name, self._state, self._on_iteration = name, state, on_iteration
        self._lattice = links[0].lattice
        self._plan = settings.definition.plan(
            Task(source, settings.alpha_g2, settings.by_relaxation)
        )

    def run(self) -> Field:
        """The G that fixes the links, or the nearest to it that the effort allowed."""
        state, last = self._state, self._plan.on_best_copy
        while len(state.copies) < self._settings.copies:
            self._fix_copy()
        assert state.best
        return self._finish(last, state.best) if last else state.best

    def _fix_copy(self) -> None:
        settings, state = self._settings, self._state
        transform = self._new_copy(("copy", len(state.copies)) if settings.random_start else None)
        state.frame, state.stage = None, 0
        state.copies.append(state.history[-1])
        goal = self._aim(self._plan.each_copy[-1]) / _AIM
        if best_copy(state.copies, goal) == len(state.copies) - 1:
            state.best = transform
        if len(state.copies) < settings.copies:
            state.copy_start = len(state.history)

    def _new_copy(self, random_start: tuple[str, int] | None) -> Field:
        """Take the stages of one copy that are still to do. The pair keys a random start."""
        state = self._state
        for stage in self._plan.each_copy[state.stage :]:
            state.frame = self._stage(stage, state.frame, None if state.frame else random_start)
            state.stage += 1
        assert state.frame
        return state.frame

    def _finish(self, stage: Stage, best: Field) -> Field:
        """After a stall, begin again from another copy. Lambda stays as it is."""
        state = self._state
        while True:
            frame = self._new_copy(("attempt", state.attempt)) if state.attempt else best
            transform = self._stage(stage, frame)
            solved = state.history[-1][1] < self._settings.tol
            if solved or not stage.patience or self._effort_left() < stage.patience:
                return transform
            del transform, frame
            state.attempt, state.frame, state.stage = state.attempt + 1, None, 0

    def _aim(self, stage: Stage) -> float:
        return stage.theta or _AIM * self._settings.tol

    def _effort_left(self) -> int:
        return self._state.copy_start + self._settings.max_iter - len(self._state.history)

    def _has_stalled(self, patience: int) -> bool:
        history = self._state.history
        if len(history) - self._state.stage_start <= patience or self._effort_left() < patience:
            return False
        return history[-1][0] > history[-patience][0] / 2

    def _stage(
        self, stage: Stage, frame: Field | None, random_start: tuple[str, int] | None = None
    ) -> Field:
        """Solve on the links as `frame` rotates them. Returns the whole G, with the frame."""
        transform = self._solve(stage, self._in_frame(frame), random_start)
        return product(transform, frame) if frame else transform

    def _in_frame(self, frame: Field | None) -> Links:
        if frame is None:
            return self._links
        return rotate(self._links, frame, empty_links(self._lattice, TWO_ROW_REALS))

    def _solve(self, stage: Stage, links: Links, random_start: tuple[str, int] | None) -> Field:
        settings, state = self._settings, self._state

        def monitor(reading: Reading, transform: Field) -> bool:
            functional = reading.value / (self._lattice.volume * settings.g**2)
            state.history.append((float(functional), float(reading.theta)))
            state.current = transform
            self._on_iteration()
            stalled = stage.patience and self._has_stalled(stage.patience)
            return self._effort_left() > 0 and not stalled

        if state.current:
            transform = projected(state.current, in_place=True)
        else:
            transform = self._start(random_start)
            state.stage_start = len(state.history)
        if self._effort_left() > 0:
            problem, aim = stage.problem(links), self._aim(stage)
            if settings.by_relaxation:
                transform = relax(problem, transform, aim, settings.omega, monitor)
            else:
                transform = lbfgs(problem, transform, aim, monitor)
        state.current = None
        return transform

    def _start(self, random_start: tuple[str, int] | None) -> Field:
        if random_start is None:
            return unit_field(self._lattice)
        key = key_for(self._settings.seed, self._name, *random_start)
        return random_group(self._lattice, key, TWO_ROW_REALS)


def best_copy(copies: list[tuple[float, float]], tolerance: float) -> int:
    """The lowest functional among those that converged, if any did."""
    return min(range(len(copies)), key=lambda n: (not copies[n][1] < tolerance, copies[n][0]))
