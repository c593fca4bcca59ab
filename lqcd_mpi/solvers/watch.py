"""Sees from a solver's readings when more effort would be wasted."""

import math
from enum import Enum

from lqcd_mpi.solvers.problem import Problem, Reading

# Double precision resolves a theta 1e17 times smaller than single does; this leaves a margin.
_NEAR_ROUNDING = 1e-12
_RECORD = 0.98
# Sweeps that wander but will settle stay well below this theta.
_WILD_THETA = 0.1


class Failure(Enum):
    EFFORT = "effort"
    ROUNDING = "rounding"
    DIVERGENCE = "divergence"
    TRAP = "trap"
    NO_ROOT = "no root"


class Watch:
    """Follows one stage. `best` is its lowest theta."""

    def __init__(self, problem: Problem, by_relaxation: bool, best: float = math.inf) -> None:
        self.best, self._by_relaxation = best, by_relaxation
        self._rounding = _NEAR_ROUNDING * problem.single_precision_theta
        self._record = self._lowest_value = math.inf
        self._since_record = self._since_calm = 0

    def see(self, reading: Reading) -> Failure | None:
        self.best = min(self.best, reading.theta)
        self._since_record += 1
        self._since_calm += 1
        if reading.theta < _RECORD * self._record:
            self._record, self._since_record, self._since_calm = reading.theta, 0, 0
        if reading.theta < _WILD_THETA or reading.value < self._lowest_value:
            self._since_calm = 0
        self._lowest_value = min(self._lowest_value, reading.value)
        if self.best < self._rounding and self._since_record > 150:
            return Failure.ROUNDING
        if self._by_relaxation and self._since_calm > 300:
            return Failure.DIVERGENCE
        return None
