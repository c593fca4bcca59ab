"""Solves R(G) = 0 by a flow, and by multipliers where that does not settle. Collective.

There is no line search, and theta rises at times.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice import Field, key_for
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.solvers.problem import Equations, Monitor
from lqcd_mpi.solvers.roots.momentum import accumulate, turn
from lqcd_mpi.solvers.roots.repair import repair
from lqcd_mpi.solvers.roots.schedule import Phase, Schedule
from lqcd_mpi.solvers.roots.soft_modes import SoftModes
from lqcd_mpi.solvers.vectors import zero_vector

# Soft modes show in the path only once the sum of |R|^2 is this small.
_CALM, _RENEWAL_STEPS = 0.1, 50
_STEPS_BETWEEN_REPAIRS = 50
# Rounding in G would hide the soft modes well before it shows in theta. So double precision begins
# so far above the noise of single, and ends only further above.
_TO_DOUBLE, _TO_SINGLE = 10, 1000


@dataclass
class Multipliers:
    """All that the method remembers. `field` is mu, from when it has begun."""

    field: Field | None = None
    soft: SoftModes | None = None
    schedule: Schedule = dataclasses.field(default_factory=Schedule)
    repairs: int = 0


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
    force, schedule = zero_vector(transform.lattice), memory.schedule
    memory.field = memory.field or zero_vector(transform.lattice)
    while True:
        evaluate = equations.evaluate if schedule.flows else equations.linearise
        reading, evaluations = evaluate(transform, force), 1
        above_noise = reading.theta / equations.single_precision_theta
        if transform.dtype == np.float32 and above_noise < _TO_DOUBLE:
            transform = projected(transform)
            continue
        if is_searching := not reading.theta < tolerance:
            if transform.dtype == np.float64 and above_noise > _TO_SINGLE:
                transform = transform.copy(np.float32)
            accumulate(memory.field, force, schedule.regime)
            equations.weigh(force)
            if schedule.flows:
                turn(transform, [force], [-schedule.regime.step], None, None)
            else:
                evaluations += _follow_soft_modes(equations, reading.theta, memory)
                _push(equations, transform, force, memory)
            _review(start, transform, reading.theta, memory)
        if not all(monitor(reading, transform) for _ in range(evaluations)) or not is_searching:
            return transform if transform.dtype == np.float64 else projected(transform)


def _follow_soft_modes(equations: Equations, theta: float, memory: Multipliers) -> int:
    """Returns the cost in evaluations."""
    lattice = equations.frame.lattice
    if memory.soft and memory.schedule.steps % _RENEWAL_STEPS == 0:
        return math.ceil(memory.soft.renew(equations) / 2)
    if memory.schedule.phase is Phase.COOL and theta * lattice.volume < _CALM:
        memory.soft = memory.soft or SoftModes(lattice)
    return 0


def _push(equations: Equations, transform: Field, force: Field, memory: Multipliers) -> None:
    vectors, shares, soft = [force], [1.0], memory.soft
    equations.pull_back(force)
    if soft and soft.gains.any():
        vectors, shares = vectors + soft.modes, shares + soft.shares(force)
    equations.smooth(force, force)
    weights = [-memory.schedule.regime.step * share for share in shares]
    turn(transform, vectors, weights, equations.frame, soft and soft.travelled)


def _review(start: Field, transform: Field, theta: float, memory: Multipliers) -> None:
    """After a step: begins the next phase, or repairs, if either is due."""
    assert memory.field
    schedule, has_flowed = memory.schedule, memory.schedule.flows
    if schedule.see(theta, transform.lattice.volume):
        memory.soft = None
        if has_flowed:
            memory.field.body[...] = 0
        if schedule.phase is Phase.SHORT_FLOW:
            transform.body[...] = start.body
    elif schedule.phase is Phase.COOL and schedule.steps % _STEPS_BETWEEN_REPAIRS == 0:
        spots = repair(transform, memory.field, key_for(repr(theta)))
        memory.repairs += spots
        memory.soft = None if spots else memory.soft
