"""Solves R(G) = 0 by a flow, or where that does not settle, by multipliers. Collective.

Conjugate gradients take over near a root. Before that there is no line search, and theta rises at
times.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice import Field, key_for
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.solvers.linear.least_squares import LeastSquares
from lqcd_mpi.solvers.problem import Equations, Monitor
from lqcd_mpi.solvers.roots.momentum import accumulate
from lqcd_mpi.solvers.roots.repair import repair, repair_worst
from lqcd_mpi.solvers.roots.schedule import Phase, Schedule
from lqcd_mpi.solvers.vectors import turn, zero_vector
from lqcd_mpi.spectral.modes import Preconditioner

_STEPS_BETWEEN_REPAIRS = 50
# G moves so little in so many steps of conjugate gradients that they may share one Jacobian.
_LINEAR_STEPS = 16
# Double precision begins so far above the noise of single, and ends only further above.
_TO_DOUBLE, _TO_SINGLE = 10, 1000


@dataclass
class Multipliers:
    """All that the search remembers, from when it has begun.

    `field` is mu, or else the direction of the conjugate gradients, which have that `slope`.
    """

    field: Field | None = None
    schedule: Schedule = dataclasses.field(default_factory=Schedule)
    repairs: int = 0
    slope: float = math.inf


class _Steps:
    """The three kinds of step. Each starts from the `residual` of the last evaluation."""

    def __init__(self, equations: Equations, memory: Multipliers) -> None:
        self._equations, self._memory = equations, memory
        self._momentum = memory.field = memory.field or zero_vector(equations.lattice)
        self.residual, self._image = (zero_vector(equations.lattice) for _ in range(2))

    def take(self, transform: Field) -> int:
        """Returns its cost in evaluations, with that last one."""
        schedule, force = self._memory.schedule, self.residual
        if schedule.phase is Phase.GRADIENTS:
            self._conjugate_gradients(transform)
            return 1 + _LINEAR_STEPS
        accumulate(self._momentum, force, schedule.regime)
        self._equations.inverse_laplacian(force, force)
        for call in () if schedule.flows else self._pull_back:
            call()
        turn(transform, force, -schedule.regime.step)
        return 1

    def review(self, start: Field, transform: Field, thetas: list[float]) -> None:
        """After a step: begins the next phase, or repairs, if either is due."""
        memory, schedule, before = self._memory, self._memory.schedule, self._memory.schedule.phase
        has_ended, key = schedule.see(thetas, transform.lattice.volume), key_for(repr(thetas[0]))
        if has_ended and before is Phase.GRADIENTS:
            memory.repairs += repair_worst(transform, self.residual, key)
        elif has_ended and schedule.phase is Phase.SHORT_FLOW:
            transform.body[...] = start.body
        elif not has_ended and before is Phase.COOL and not schedule.steps % _STEPS_BETWEEN_REPAIRS:
            memory.repairs += repair(transform, self._momentum, key)
        if has_ended and Phase.HOT not in (before, schedule.phase):
            self._momentum.body[...], memory.slope = 0, math.inf

    @functools.cached_property
    def _smoother(self) -> Preconditioner:
        return self._equations.smoother()

    @functools.cached_property
    def _pull_back(self) -> tuple[Callable[[], object], ...]:
        force, image = self.residual, self._image
        transpose = self._equations.bind(force, image, force, transposed=True)
        return transpose, self._smoother.bind(image, force)

    @functools.cached_property
    def _linear(self) -> tuple[LeastSquares, Field, Field]:
        step, weighted, *spare = (zero_vector(self._equations.lattice) for _ in range(4))
        vectors = step, self.residual, weighted, self._momentum, self._image, *spare
        return LeastSquares(self._equations, self._smoother, vectors), step, weighted

    def _conjugate_gradients(self, transform: Field) -> None:
        solver, step, weighted = self._linear
        step.body[...] = 0
        self._equations.inverse_laplacian(self.residual, weighted)
        solver.slope = self._memory.slope
        solver.run(_LINEAR_STEPS)
        self._memory.slope = solver.slope
        turn(transform, step, -1.0)


def find_root(
    equations: Equations,
    start: Field,
    transform: Field,
    tolerance: float,
    monitor: Monitor,
    memory: Multipliers,
) -> Field:
    """Until theta < `tolerance` or the monitor says no more.

    The search began at `start`, and goes on from `transform` and `memory`, which it changes.
    """
    steps, schedule = _Steps(equations, memory), memory.schedule
    while True:
        evaluate = equations.evaluate if schedule.flows else equations.linearise
        reading, cost = evaluate(transform, steps.residual), 1
        above_noise = reading.theta / equations.single_precision_theta
        if schedule.phase is Phase.GRADIENTS:
            above_noise = 0  # Noise would spoil the conjugacy well before it shows in theta.
        if transform.dtype == np.float32 and above_noise < _TO_DOUBLE:
            transform = projected(transform)
            continue
        if is_searching := not reading.theta < tolerance:
            if transform.dtype == np.float64 and above_noise > _TO_SINGLE:
                transform = transform.copy(np.float32)
            cost = steps.take(transform)
            steps.review(start, transform, [reading.theta] * cost)
        if not all(monitor(reading, transform) for _ in range(cost)) or not is_searching:
            return transform if transform.dtype == np.float64 else projected(transform)
