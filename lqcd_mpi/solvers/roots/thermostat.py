"""When the method of multipliers cools, and when it heats.

Friction brings theta down quickly, but holds a trapped spot in its trap. With next to none, that
spot's multiplier sets it swinging ever more widely, until it finds a way out.
"""

from dataclasses import dataclass, field
from statistics import median

from lqcd_mpi.solvers.roots.momentum import COOL, HOT, Regime

# Below this sum of |R|^2, a root is near however slowly it comes.
NEAR = 1e-6
# Above each such sum, theta must halve in so many steps. Low down, slowness is seldom a trap.
_DEADLINES = ((1e-2, 250), (NEAR, 1000))
_WINDOW, _HOT_STEPS = 50, 700


@dataclass
class Thermostat:
    """`thetas` are those since it last began."""

    hot: bool = False
    thetas: list[float] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return len(self.thetas)

    def begin(self, hot: bool) -> None:
        self.hot, self.thetas = hot, []

    def regime(self, theta: float, volume: int) -> Regime:
        """For the next step, given the theta before it."""
        # A larger lattice has more spots, and must wait for the last of them.
        if self.hot and self.steps >= _HOT_STEPS * max(volume / 12**4, 1) ** 0.25:
            self.begin(hot=False)
        self.thetas.append(theta)
        return HOT if self.hot else COOL

    def is_stuck(self, volume: int) -> bool:
        if self.hot or self.steps % _WINDOW:
            return False
        return any(self._is_stuck_above(level / volume, steps) for level, steps in _DEADLINES)

    def _is_stuck_above(self, theta: float, steps: int) -> bool:
        if self.steps <= steps:
            return False
        now, before = median(self.thetas[-_WINDOW:]), median(self.thetas[:-steps][-_WINDOW:])
        return now > theta and 2 * now > before
