"""When the method of multipliers cools, and when it heats.

Friction brings theta down quickly, but holds a trapped spot in its trap. With next to none, that
spot's multiplier sets it swinging ever more widely, until it finds a way out.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple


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
# Below this sum of |R|^2, a root is near however slowly it comes.
NEAR = 1e-6
# Above each such sum, theta must halve in so many steps. Low down, slowness is seldom a trap.
_DEADLINES = ((1e-2, 250), (NEAR, 1000))
_WINDOW, _HOT_STEPS = 50, 700


@dataclass
class Thermostat:
    """`thetas` are those since it last switched."""

    hot: bool = False
    thetas: list[float] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return len(self.thetas)

    def regime(self, theta: float, volume: int) -> Regime:
        """For the next step, given the theta before it."""
        if self.steps % _WINDOW == 0 and self._should_switch(volume):
            self.hot, self.thetas = not self.hot, []
        self.thetas.append(theta)
        return HOT if self.hot else COOL

    def _should_switch(self, volume: int) -> bool:
        if self.hot:
            # A larger lattice has more spots, and must wait for the last of them.
            return self.steps >= _HOT_STEPS * max(volume / 12**4, 1) ** 0.25
        return any(self._is_stuck_above(level / volume, steps) for level, steps in _DEADLINES)

    def _is_stuck_above(self, theta: float, steps: int) -> bool:
        if self.steps <= steps:
            return False
        now, before = median(self.thetas[-_WINDOW:]), median(self.thetas[:-steps][-_WINDOW:])
        return now > theta and 2 * now > before
