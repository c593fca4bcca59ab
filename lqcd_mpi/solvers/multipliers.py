"""Solves R(G) = 0 where least squares is caught: multipliers, updated at every step. Collective.

    mu <- (1 - d) mu + R(G),    G <- G exp(-tau P J^T W (mu + c R))

For a linear R this is the heavy-ball method, whose rate goes with the least singular value of J,
not with its square. But the momentum is kept among the residuals, so it survives the bends of a
valley; and where R cannot fall, mu grows until it forces that spot over to another branch. Theta
then rises for a while. There is no line search.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.lattice.site import FieldView, Site
from lqcd_mpi.simd.vector import Real
from lqcd_mpi.solvers import soft_modes
from lqcd_mpi.solvers.problem import Equations, Monitor, Reading
from lqcd_mpi.solvers.soft_modes import SoftModes
from lqcd_mpi.solvers.thermostat import COOL, Thermostat
from lqcd_mpi.solvers.vectors import turned, weighted_sum, zero_vector

# Soft modes show in the path only once the sum of |R|^2 is this small.
_CALM, _RENEWAL_STEPS = 0.1, 50
_MAX_ANGLE, _MAX_DAMPING = 0.5, 0.25


@dataclass
class Multipliers:
    """All that the method remembers. `field` is mu, from when it has begun."""

    field: Field | None = None
    soft: SoftModes | None = None
    thermostat: Thermostat = dataclasses.field(default_factory=Thermostat)


@SiteKernel
def _accumulate(
    x: Site, multipliers: FieldView, force: FieldView, lead: Real, friction: Real, leak: Real
) -> None:
    residual, old = force.algebra(x), multipliers.algebra(x)
    norm2 = old.norm2() + 1e-30
    # |R| / |mu| follows the frequency of this site's modes. An R that stays as it is feels nothing.
    swing = (residual.norm2().sqrt() * norm2.sqrt() - residual.dot(old)) / norm2
    damping = swing * friction + leak
    damping = (damping < _MAX_DAMPING).select(damping, _MAX_DAMPING)
    multipliers[x] = total = old * (1 - damping) + residual
    force[x] = total + residual * lead


@SiteKernel
def _turn(
    x: Site,
    transform: FieldView,
    vectors: Sequence[FieldView],
    weights: Sequence[Real],
    travelled: FieldView | None,
    on_right: bool,
) -> None:
    step = weighted_sum(x, vectors, weights)
    step *= 1 / (1 + step.norm2() * _MAX_ANGLE**-2).sqrt()
    transform[x] = turned(transform.su3(x), step, on_right)
    if travelled:
        travelled[x] = travelled.algebra(x) + step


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
        _accumulate(memory.field, force, regime.lead, regime.friction, regime.leak)
        reading, evaluations = Reading(equations.pull_back(force, force), theta), 1
        if theta >= tolerance:
            if memory.soft and thermostat.steps % _RENEWAL_STEPS == 0:
                memory.soft.renew(equations)
                evaluations += math.ceil((soft_modes.COUNT + 1) / 2)
            _step(equations, transform, force, regime.step, memory.soft)
        if not all(monitor(reading, transform) for _ in range(evaluations)) or theta < tolerance:
            return transform if transform.dtype == np.float64 else projected(transform)


def _step(
    equations: Equations, transform: Field, gradient: Field, length: float, soft: SoftModes | None
) -> None:
    vectors, shares = [gradient], [1.0]
    if soft and soft.gains.any():
        vectors, shares = vectors + soft.modes, shares + soft.shares(gradient)
    equations.smooth(gradient, gradient)
    weights = [-length * share for share in shares]
    _turn(transform, vectors, weights, soft and soft.travelled, equations.on_right)
