"""Overrelaxed checkerboard sweeps, in double precision. Collective."""

import math

from lqcd_mpi.lattice import Field
from lqcd_mpi.solvers.problem import Monitor, Problem
from lqcd_mpi.solvers.vectors import zero_vector

_DAMPING = 0.9


def relax(
    problem: Problem, transform: Field, tolerance: float, omega: float, monitor: Monitor
) -> Field:
    """Sweep until theta < `tolerance` or the monitor says no more. Changes `transform`."""
    gradient = zero_vector(transform.lattice)
    previous = math.inf
    while True:
        reading = problem.sweep(transform, omega)
        if not monitor(reading, transform):
            return transform
        if reading.theta < tolerance and problem.evaluate(transform, gradient).theta < tolerance:
            return transform
        if problem.damps_on_rise and reading.value > previous + 1e-12 * problem.rounding_scale:
            omega *= _DAMPING
        previous = reading.value
