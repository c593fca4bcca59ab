"""Solves R(G) = 0 where least squares is caught: multipliers, updated at every step. Collective.

There is no line search, and theta rises at times. When it stops falling, the spots that hold it
up are repaired one by one; if none can be, the whole lattice is heated.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice import Field, key_for
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.solvers.problem import Equations, Monitor, Reading
from lqcd_mpi.solvers.roots import soft_modes
from lqcd_mpi.solvers.roots.momentum import COOL, accumulate, turn
from lqcd_mpi.solvers.roots.repair import repair
from lqcd_mpi.solvers.roots.soft_modes import SoftModes
from lqcd_mpi.solvers.roots.thermostat import Thermostat
from lqcd_mpi.solvers.vectors import zero_vector

# Soft modes show in the path only once the sum of |R|^2 is this small.
_CALM, _RENEWAL_STEPS = 0.1, 50
# On a smaller lattice, searching the boxes costs more than it saves.
_LEAST_VOLUME_TO_REPAIR = 16**4


@dataclass
class Multipliers:
    """All that the method remembers. `field` is mu, from when it has begun."""

    field: Field | None = None
    soft: SoftModes | None = None
    thermostat: Thermostat = dataclasses.field(default_factory=Thermostat)


def push_to_root(
    equations: Equations, transform: Field, tolerance: float, monitor: Monitor, memory: Multipliers
) -> Field:
    """Until theta < `tolerance` or the monitor says no more. Keeps `memory` up to date."""
    lattice, thermostat = transform.lattice, memory.thermostat
    force = zero_vector(lattice)
    memory.field = memory.field or zero_vector(lattice)
    if not memory.soft:
        transform = transform.copy(np.float32)
    while True:
        theta = equations.residual(transform, force)
        # Rounding in G would hide the soft modes well before it shows in theta.
        if theta < 10 * equations.single_precision_theta and transform.dtype == np.float32:
            transform = projected(transform)
            theta = equations.residual(transform, force)
        regime = thermostat.regime(theta, lattice.volume)
        if regime is not COOL:
            memory.soft = None
        elif theta * lattice.volume < _CALM:
            memory.soft = memory.soft or SoftModes(lattice)
        accumulate(memory.field, force, regime)
        reading, evaluations = Reading(equations.pull_back(force, force), theta), 1
        is_stuck = theta >= tolerance and thermostat.is_stuck(lattice.volume)
        if is_stuck:
            thermostat.begin(hot=True)
        elif theta >= tolerance and memory.soft and thermostat.steps % _RENEWAL_STEPS == 0:
            memory.soft.renew(equations)
            evaluations += math.ceil((soft_modes.COUNT + 1) / 2)
        if theta >= tolerance:
            _step(equations, transform, force, regime.step, memory.soft)
        goes_on = all(monitor(reading, transform) for _ in range(evaluations))
        if goes_on and is_stuck and lattice.volume >= _LEAST_VOLUME_TO_REPAIR:
            for spent, repaired in repair(equations, transform, memory.field, key_for(repr(theta))):
                if repaired:
                    memory.field.body[...], memory.soft = 0, None
                    thermostat.begin(hot=False)
                if not (goes_on := all(monitor(reading, transform) for _ in range(spent))):
                    break
        if not goes_on or theta < tolerance:
            return transform if transform.dtype == np.float64 else projected(transform)


def _step(
    equations: Equations, transform: Field, gradient: Field, length: float, soft: SoftModes | None
) -> None:
    vectors, shares = [gradient], [1.0]
    if soft and soft.gains.any():
        vectors, shares = vectors + soft.modes, shares + soft.shares(gradient)
    equations.smooth(gradient, gradient)
    weights = [-length * share for share in shares]
    turn(transform, vectors, weights, soft and soft.travelled, equations.on_right)
