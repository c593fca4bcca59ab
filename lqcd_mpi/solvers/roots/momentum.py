"""One step of the method of multipliers. Collective.

    mu <- (1 - d) mu + R(G),    G <- G exp(-tau P J^T W (mu + c R))

For a linear R this is the heavy-ball method, whose rate goes with the least singular value of J,
not with its square. But the momentum is kept among the residuals, so it survives the bends of a
valley; and where R cannot fall, mu grows until it forces that spot over to another branch.
"""

from typing import NamedTuple

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import FieldView, Real, Site, SiteKernel, Sums, Views
from lqcd_mpi.solvers.vectors import turned, weighted_sum

_MAX_ANGLE, _MAX_DAMPING = 0.5, 0.25


class Regime(NamedTuple):
    """tau and c, and the d of a site as `friction` times its swing, plus `leak`.

    Eigenvalues of P J^T W J are stable below (4 - 2d) / (tau (1 + (2 - d) c)): 2.2 in both.
    """

    step: float
    lead: float
    friction: float
    leak: float


COOL = Regime(step=1.2, lead=0.15, friction=1.3, leak=0.0)
HOT = Regime(step=1.0, lead=0.4, friction=0.0, leak=0.002)


@SiteKernel
def _accumulate(
    x: Site, multipliers: FieldView, force: FieldView, lead: Real, friction: Real, leak: Real
) -> None:
    residual, old = force.algebra(x), multipliers.algebra(x)
    norm2 = old.norm2() + 1e-30
    # |R| / |mu| follows the frequency of this site's modes. An R that stays as it is feels nothing.
    swing = (residual.norm2().sqrt() * norm2.sqrt() - residual.dot(old)) / norm2
    damping = (swing * friction + leak).at_most(_MAX_DAMPING)
    multipliers[x] = total = old * (1 - damping) + residual
    force[x] = total + residual * lead


def accumulate(multipliers: Field, force: Field, regime: Regime) -> None:
    """Update mu. `force` comes as R, and leaves as mu + c R."""
    _accumulate(multipliers, force, regime.lead, regime.friction, regime.leak)


@SiteKernel
def turn(
    x: Site, g: FieldView, vectors: Views, weights: Sums, travelled: FieldView | None, right: bool
) -> None:
    step = weighted_sum(x, vectors, weights)
    step *= 1 / (1 + step.norm2() * _MAX_ANGLE**-2).sqrt()
    g[x] = turned(g.su3(x), step, right)
    if travelled:
        travelled[x] = travelled.algebra(x) + step
