"""Crosses the plateau of a descent with momentum, in single precision. Collective.

    v <- (1 - d) v - tau (1 - d/2) P gradient,    G <- exp(v) G

On the plateau one spot after another slides off a shoulder of the functional. A line search follows
whichever is steepest, while with little friction d they all gather speed at once. The factor beside
tau makes any d stable for eigenvalues of P times the Hessian up to 4 / tau.
"""

from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.lattice.kernel import Real, Site, SiteKernel, Views
from lqcd_mpi.solvers.problem import Monitor, Problem
from lqcd_mpi.solvers.vectors import turned, zero_vector

# The plateau begins at this theta. It ends at a sum over sites, since a spot has a size of its own.
PLATEAU_START, _LAST_SUM, _HIGHEST_END = 0.1, 30.0, 1e-3
# The greatest eigenvalue is about 1.5 in four directions, and 1.65 in three.
_STEP = 2.2
# Theta halves every few 1/d steps, and rises tenfold at first. Far beyond either, it is unstable.
_PATIENCE, _RUNAWAY_THETA = 12, 10.0


def plateau_end(lattice: Lattice) -> float:
    return min(_LAST_SUM / lattice.volume, _HIGHEST_END)


@SiteKernel
def _roll(x: Site, fields: Views, kept: Real, push: Real, on_right: bool) -> None:
    transform, velocity, smooth = fields
    velocity[x] = step = velocity.algebra(x) * kept - smooth.algebra(x) * push
    transform[x] = turned(transform.su3(x), step, on_right)


def heavy_ball(problem: Problem, transform: Field, gradient: Field, monitor: Monitor) -> None:
    """Changes `transform` and its `gradient`, until the plateau ends or the method fails."""
    smooth, velocity = (zero_vector(transform.lattice) for _ in range(2))
    precondition, friction = problem.preconditioner().bind(gradient, smooth), problem.friction
    roll = _roll.bind((transform, velocity, smooth), 0.0, 0.0, problem.on_right)
    push, record, since_record = _STEP * (1 - friction / 2), _RUNAWAY_THETA, 0
    end = plateau_end(transform.lattice)
    precondition()
    roll(0.0, push / 2)  # From rest.
    while monitor(reading := problem.evaluate(transform, gradient), transform):
        since_record += 1
        if reading.theta < record / 2:
            record, since_record = reading.theta, 0
        if not end <= reading.theta < _RUNAWAY_THETA or since_record * friction > _PATIENCE:
            return
        precondition()
        roll(1 - friction, push)
