"""Solves equations by least squares while that is quick, and by multipliers after. Collective."""

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.solvers.lbfgs import lbfgs
from lqcd_mpi.solvers.multipliers import Multipliers, push_to_root
from lqcd_mpi.solvers.problem import Equations, Monitor, Reading

# L-BFGS gives way when its value has not fallen by this factor in so many evaluations.
_FALL, _PATIENCE = 2.0, 100


def find_root(
    equations: Equations,
    transform: Field,
    tolerance: float,
    monitor: Monitor,
    multipliers: Multipliers,
) -> Field:
    """Until theta < `tolerance` or the monitor says no more. Goes on from `multipliers`."""
    readings: list[Reading] = []
    allowed = True

    def while_quick(reading: Reading, current: Field) -> bool:
        nonlocal allowed
        readings.append(reading)
        allowed = monitor(reading, current)
        slow = len(readings) > _PATIENCE and reading.value * _FALL > readings[-_PATIENCE].value
        return allowed and not slow

    if multipliers.field is None:
        transform = lbfgs(equations, transform, tolerance, while_quick)
        if not allowed or readings[-1].theta < tolerance:
            return transform
    return push_to_root(equations, transform, tolerance, monitor, multipliers)
