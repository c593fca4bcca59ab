"""Runs the stages of any gauge, for each copy, within the effort allowed. Collective."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from lqcd_mpi.errors import RunEnded
from lqcd_mpi.gauges.gauge import Stage
from lqcd_mpi.lattice import SU3, Field, Links, key_for
from lqcd_mpi.lattice.links import empty_links, product, projected, rotate, unit_field
from lqcd_mpi.lattice.streams import random_group
from lqcd_mpi.solvers.minimise.anneal import Annealing
from lqcd_mpi.solvers.minimise.lbfgs import lbfgs
from lqcd_mpi.solvers.minimise.relax import quick_sweeps, relax
from lqcd_mpi.solvers.minimise.saddles import may_end_on_saddle, way_down
from lqcd_mpi.solvers.problem import Annealable, Equations, Problem, Reading
from lqcd_mpi.solvers.roots.multipliers import Multipliers, find_root
from lqcd_mpi.solvers.roots.patience import is_hopeless, is_trapped, patience_on
from lqcd_mpi.solvers.roots.schedule import Schedule
from lqcd_mpi.solvers.vectors import zero_vector
from lqcd_mpi.solvers.watch import Failure, Watch
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.report import Report
from lqcd_mpi.steps.fix.settings import Fixing
from lqcd_mpi.steps.fix.state import TO_DO, State

# The solvers aim a little low, since theta is then recomputed with other rounding.
_AIM = 0.98


class Progress(NamedTuple):
    """Where a solve stands.

    `best` is the lowest theta of this stage, since theta itself rises at times.
    """

    iterations: int
    theta: float
    best: float
    stage: str

    def fraction_done(self, tol: float) -> float:
        """The share of the way from theta = 100, as on unfixed links, to `tol`, in decades."""
        return math.log(max(self.best, tol) / 100) / min(math.log(tol / 100), -1)

    def __str__(self) -> str:
        figures = f"theta {self.theta:.1e}, best {self.best:.1e}"
        return f"{self.stage}, iteration {self.iterations}, {figures}"


class Solution(NamedTuple):
    """The nearest G that the effort allowed, and the state from which more effort would go on."""

    transform: Field
    resumable: State
    report: Report


class Procedure:
    """Runs a gauge's stages and copies on one set of links.

    `source` is the gauge's. A time slice gives its place in the lattice by `first_site`.
    `on_iteration` is called with `state` ready to be saved.
    """

    def __init__(
        self,
        links: Links,
        source: Field,
        fixing: Fixing,
        state: State,
        on_iteration: Callable[[Progress], None],
        first_site: int = 0,
    ) -> None:
        self._links, self._source, self._fix, self._name = links, source, fixing.fix, fixing.name
        self._state, self._on_iteration, self._first_site = state, on_iteration, first_site
        self._lattice, self._g2 = links[0].lattice, fixing.couplings.g**2
        self._geometry, self._plan = fixing.geometry, fixing.plan(source)
        if self._plan.on_best_copy and self._fix.keep_copies:
            raise RunEnded(
                f"{self._fix.gauge.name} gauge is solved from the best Landau copy alone: keep "
                f"the copies of Landau gauge, and fix each of those"
            )
        self._failure: Failure | None = None
        self._at_failure: State | None = None
        self._best_theta, self._trapped, only_copy = math.inf, False, state.best
        state.renew(self._fix.tol, fixing.max_iter, self._plan.each_copy[-1].theta)
        if only_copy and not state.best and self._fix.copies == 1:
            state.frame, state.stage = only_copy, len(self._plan.each_copy) - 1

    def run(self) -> Solution:
        state, last = self._state, self._plan.on_best_copy
        deque(self.copies(), maxlen=0)  # Holds no G but the best.
        assert state.best
        transform, self._trapped = state.best, last is not None
        while last and self._trapped:
            copy = self._new_copy(("attempt", state.attempt)) if state.attempt else state.best
            transform = self._stage(last, self._links, copy.copy)
            state.attempt, state.frame, state.stage = state.attempt + self._trapped, None, 0
        spent = Failure.EFFORT if self._effort_left() <= 0 else Failure.ROUNDING
        report = Report.of(state, self._goal(self._plan.each_copy[-1]))
        if last:
            is_begun = len(state.history) > state.stage_start
            report = report._replace(reached=state.history[-1] if is_begun else TO_DO)
        report = report._replace(failure=self._failure or spent, best_theta=self._best_theta)
        return Solution(transform, self._at_failure or state, report)

    def copies(self) -> Iterator[Field]:
        """Makes the copies that are still to do, and gives the G of each."""
        if not (self._fix.random_start or self._fix.anneal or self._state.history):
            self._skip_to_last_stage_if_near()
        while self._state.next_copy() < self._fix.copies:
            yield self._fix_copy(self._state.next_copy())

    def _fix_copy(self, number: int) -> Field:
        fix, state = self._fix, self._state
        transform = self._new_copy(("copy", number) if fix.random_start else None)
        functional, theta = state.history[-1]
        is_of_last_stage = len(state.history) > state.stage_start
        reached = functional, theta if is_of_last_stage else math.inf
        state.end_copy(
            transform, reached, self._goal(self._plan.each_copy[-1]), fix.copies, fix.keep_copies
        )
        return transform

    def _current_copy(self, stage: Stage) -> int:
        return (
            self._state.best_copy if stage is self._plan.on_best_copy else self._state.next_copy()
        )

    def _keep_at_looser_tolerances(self, stage: Stage, links: Links, theta: float) -> None:
        """Keeps G when it first meets one of them. The descent is not disturbed."""
        state, copy = self._state, self._current_copy(stage)
        variants = (Variant(tol, copy) for tol in self._fix.looser_tolerances if theta < _AIM * tol)
        if not (due := [variant for variant in variants if variant not in state.kept]):
            return
        # The solver's reading may be in single precision, or of the G before its last step.
        assert state.current
        transform = projected(state.current)
        exact = stage.problem(links).evaluate(transform, zero_vector(self._lattice))
        if state.frame and links is not self._links:
            transform = product(transform, state.frame)
        for variant in (variant for variant in due if exact.theta < _AIM * variant.tol):
            state.keep(variant, transform, self._functional_of(exact), exact.theta)

    def _functional_of(self, reading: Reading) -> float:
        return float(reading.value / (self._lattice.volume * self._g2))

    def _skip_to_last_stage_if_near(self) -> None:
        """Skips the early stages for links that were fixed before, so they keep their solution."""
        plan, state = self._plan, self._state
        if not (plan.near_theta and (plan.on_best_copy or plan.each_copy[1:])):
            return
        value, theta = self._fix.gauge.condition(self._links, self._source, self._geometry)
        if theta > plan.near_theta:
            return
        unit = unit_field(self._lattice)
        if plan.on_best_copy:  # The links themselves are the copy, with nothing left to converge.
            state.best, state.copies = unit, [(value / self._g2, 0.0)]
            state.multipliers.schedule = Schedule.near_a_root(theta, self._lattice.volume)
        elif not way_down(plan.each_copy[-1].problem(self._links), unit, poll=lambda: None):
            state.stage = len(plan.each_copy) - 1

    def _new_copy(self, random_start: tuple[str, int] | None) -> Field:
        """Runs the stages of one copy that are still to do.

        `random_start` keys its random G, if any.
        """
        state = self._state
        for stage in self._plan.each_copy[state.stage :]:
            frame, key = state.frame, None
            if random_start and not frame:
                key = key_for(self._fix.seed, self._name, *random_start)
            if frame and stage.goes_on:
                found = self._stage(stage, self._links, frame.copy)
            else:
                found = self._stage(stage, self._in_frame(frame), partial(self._start, key), key)
                found = product(found, frame) if frame else found
            state.frame, state.stage = found, state.stage + 1
        assert state.frame
        return state.frame

    def _goal(self, stage: Stage) -> float:
        return stage.theta or self._fix.tol

    def _effort_left(self) -> int:
        return self._state.copy_start + self._state.max_iter - len(self._state.history)

    def _stage(
        self, stage: Stage, links: Links, start: Callable[[], Field], key: int | None = None
    ) -> Field:
        """Returns the G that it finds for these links. `key` is that of a random start."""
        state = self._state
        if state.current:
            state.current = projected(state.current, in_place=True)
        else:
            state.current, state.stage_start = start(), len(state.history)
            state.forget(self._current_copy(stage))
        failure = self._solve(stage, links, key)
        self._trapped = failure is Failure.TRAP
        if failure and not (self._at_failure or self._trapped):
            self._failure = failure
            # One of several copies is made again instead, and so takes the path that it would have.
            if self._fix.copies == 1 or state.next_copy() == self._fix.copies:
                self._at_failure = state.snapshot()
        state.multipliers = Multipliers(repairs=state.multipliers.repairs)
        transform, state.current = state.current, None
        return transform

    def _in_frame(self, frame: Field | None) -> Links:
        if frame is None:
            return self._links
        return rotate(self._links, frame, empty_links(self._lattice, SU3))

    def _start(self, key: int | None) -> Field:
        if key is None:
            return unit_field(self._lattice)
        return random_group(self._lattice, key, SU3, self._first_site)

    def _solve(self, stage: Stage, links: Links, key: int | None) -> Failure | None:
        """Runs the stage's solver, which moves `state.current` on."""
        state, problem = self._state, stage.problem(links)
        problem.start_key = int(key or 0)
        may_be_saddle = key is None and not (self._fix.anneal or isinstance(problem, Equations))
        doubtful = may_be_saddle and may_end_on_saddle(problem, self._lattice)
        failure = self._descend(stage, problem, links)
        if doubtful and not failure:
            assert state.current
            theta = state.history[-1][1]
            probing = Progress(len(state.history), theta, theta, "testing for a saddle")
            if lower := way_down(problem, state.current, lambda: self._on_iteration(probing)):
                state.current = lower
                state.forget(self._current_copy(stage))
                return self._descend(stage, problem, links)
        return failure

    def _reason_to_end(self, stage: Stage, thetas: list[float]) -> Failure | None:
        state, volume = self._state, self._lattice.volume
        if self._effort_left() <= 0:
            return Failure.EFFORT
        if stage is self._plan.on_best_copy and state.multipliers.field:
            if not self._fix.max_iter and is_hopeless(thetas, volume):
                return Failure.NO_ROOT
            patience = patience_on(volume, state.attempt)
            if self._effort_left() > 2 * patience and is_trapped(thetas, volume, patience):
                return Failure.TRAP
        return None

    def _descend(self, stage: Stage, problem: Problem, links: Links) -> Failure | None:
        fix, state, aim = self._fix, self._state, stage.theta or _AIM * self._fix.tol
        thetas = [theta for _, theta in state.history[state.stage_start :]]
        watch = Watch(
            problem, fix.by_relaxation and not stage.temperatures, min(thetas, default=math.inf)
        )
        failure = None if self._effort_left() > 0 else Failure.EFFORT
        is_last = stage is (self._plan.on_best_copy or self._plan.each_copy[-1])

        def monitor(reading: Reading, transform: Field) -> bool:
            nonlocal failure
            state.history.append((self._functional_of(reading), float(reading.theta)))
            state.current = transform
            if is_last and fix.looser_tolerances:
                self._keep_at_looser_tolerances(stage, links, reading.theta)
            thetas.append(reading.theta)
            failure = watch.see(reading) or self._reason_to_end(stage, thetas)
            how = f" by {state.multipliers.schedule.phase.value}" if state.multipliers.field else ""
            name = stage.name + how
            self._on_iteration(Progress(len(state.history), reading.theta, watch.best, name))
            return failure is None

        assert state.current
        if failure is None:
            if stage.temperatures:
                assert isinstance(problem, Annealable)
                key = key_for(fix.seed, self._name, "anneal", state.next_copy(), state.attempt)
                annealing = Annealing(stage.temperatures, key, self._first_site)
                state.current = annealing.run(problem, state.current, len(thetas), monitor)
            elif fix.by_relaxation:
                state.current = relax(problem, state.current, aim, fix.omega, monitor)
            elif isinstance(problem, Equations):
                start, memory = state.frame or state.best, state.multipliers
                assert start
                state.current = find_root(problem, start, state.current, aim, monitor, memory)
            else:
                if omega := problem.quick_omega:
                    state.current = quick_sweeps(problem, state.current, aim, omega, monitor)
                if failure is None:
                    state.current = lbfgs(problem, state.current, aim, monitor)
        if not self._at_failure:
            self._best_theta = watch.best
        if len(state.history) > state.stage_start and state.history[-1][1] < self._goal(stage):
            return None
        # A descent that ends by itself has found no lower point that it can tell from rounding.
        return failure or Failure.ROUNDING
