"""Solves R(G) = 0 where least squares is caught: multipliers, updated at every step. Collective.

    mu <- (1 - d) mu + R(G),    G <- G exp(-tau P J^T W (mu + c R))

For a linear R this is the heavy-ball method, whose rate goes with the least singular value of J,
not with its square. But the momentum is kept among the residuals, so it survives the bends of a
valley; and where R cannot fall, mu grows until it forces that spot over to another branch. Theta
then rises for a while. There is no line search, and no sum on which a step has to wait.
"""

import math
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.lattice.site import FieldView, Site, Sums
from lqcd_mpi.simd.vector import Real
from lqcd_mpi.solvers.problem import Equations, Monitor, Reading
from lqcd_mpi.su3.group import exp_to_second_order, project
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# tau and c. Stiff modes are stable while tau (1 + 2c) times their eigenvalue is below 4.
_STEP, _LEAD = 1.2, 0.3
# d = _FRICTION |R| / |mu|, which follows the frequency of the modes that are left. Below 1, it
# lets mu grow without bound at a spot that is stuck.
_FRICTION = 0.5
_LEAST, _MOST = 0.0, 1.0
_MAX_ANGLE = 0.5


@dataclass
class Multipliers:
    """All that the method remembers. `field` is mu, from when it has begun."""

    field: Field | None = None
    damping: float = 0.5


@SiteKernel
def _accumulate(x: Site, multipliers: FieldView, force: FieldView, keep: Real, lead: Real) -> Sums:
    residual = force.algebra(x)
    multipliers[x] = total = multipliers.algebra(x) * keep + residual
    force[x] = total + residual * lead
    return total.norm2(), total.dot(residual)


@SiteKernel
def _turn(
    x: Site, transform: FieldView, direction: FieldView, length: Real, on_right: bool
) -> None:
    step = direction.algebra(x) * length
    step *= 1 / (1 + step.norm2() * _MAX_ANGLE**-2).sqrt()
    rotation, g = exp_to_second_order(step), transform.su3(x)
    transform[x] = project(g @ rotation if on_right else rotation @ g)


def push_to_root(
    equations: Equations,
    transform: Field,
    tolerance: float,
    monitor: Monitor,
    multipliers: Multipliers,
) -> Field:
    """Until theta < `tolerance` or the monitor says no more. Keeps `multipliers` up to date."""
    lattice, smoother = transform.lattice, equations.smoother()
    force = Field(lattice, ALGEBRA_REALS, np.float32)
    multipliers.field = multipliers.field or Field(lattice, ALGEBRA_REALS, np.float32)
    transform = transform.copy(np.float32)
    while True:
        theta = equations.residual(transform, force)
        if theta < equations.single_precision_theta and transform.dtype == np.float32:
            transform = projected(transform)
            theta = equations.residual(transform, force)
        norm2, overlap = _accumulate(
            multipliers.field, force, 1 - multipliers.damping, _LEAD, sums=2
        )
        if norm2:
            across = math.sqrt(theta * lattice.volume / norm2) - overlap / norm2
            multipliers.damping = min(max(_FRICTION * across, _LEAST), _MOST)
        value = equations.pull_back(force, force)
        solved = theta < tolerance
        if not solved:
            smoother(force, force)
            _turn(transform, force, -_STEP, equations.on_right)
        if not monitor(Reading(value, theta), transform) or solved:
            return transform if transform.dtype == np.float64 else projected(transform)
