"""Solves equations by least squares while that is quick, and by multipliers after. Collective."""

from collections.abc import Sequence

from lqcd_mpi.lattice import Field
from lqcd_mpi.solvers.minimise.lbfgs import lbfgs
from lqcd_mpi.solvers.problem import Equations, Monitor, Reading
from lqcd_mpi.solvers.roots.multipliers import Multipliers, push_to_root
from lqcd_mpi.solvers.roots.thermostat import NEAR

# L-BFGS gives way when its value has not fallen by this factor in so many evaluations.
_FALL, _WINDOW = 2.0, 200
_PATIENCE = 2500


def find_root(
    equations: Equations, transform: Field, tolerance: float, monitor: Monitor, memory: Multipliers
) -> Field:
    """Until theta < `tolerance` or the monitor says no more. Goes on from `memory`."""
    readings: list[Reading] = []
    allowed = True

    def while_quick(reading: Reading, current: Field) -> bool:
        nonlocal allowed
        readings.append(reading)
        allowed = monitor(reading, current)
        slow = len(readings) > _WINDOW and reading.value * _FALL > readings[-_WINDOW].value
        return allowed and not slow

    if memory.field is None:
        transform = lbfgs(equations, transform, tolerance, while_quick)
        if not allowed or readings[-1].theta < tolerance:
            return transform
    return push_to_root(equations, transform, tolerance, monitor, memory)


def patience_on(volume: int, attempt: int) -> int:
    """Evaluations to wait for progress. The larger the lattice, the more a fresh start loses."""
    return round(_PATIENCE * max(volume / 12**4, 1) ** 0.5 * 1.1**attempt)


def is_trapped(thetas: Sequence[float], volume: int, patience: int) -> bool:
    """Whether the lowest theta, still far from a root, has not fallen threefold in that time."""
    if len(thetas) <= patience or len(thetas) % _WINDOW:
        return False
    lowest, before = min(thetas[-patience:]), min(thetas[:-patience])
    return lowest * volume > NEAR and 3 * lowest > before
