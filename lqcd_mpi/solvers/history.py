"""The memory of preconditioned L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994).

It keeps the last directions d and preconditioned gradients Pg, in single precision. Every product
that the formula needs is a difference of their products with successive gradients, so an
iteration costs one filter, one pass for products, one reduction, and one pass for the new step.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.solvers.vectors import products, zero_vector
from lqcd_mpi.spectral.modes import Filter


class _Pair(NamedTuple):
    """A step s and Py = P(g' - g), as weights on the vectors; and the vectors' products with y."""

    step: NDArray[np.float64]
    change: NDArray[np.float64]
    products: NDArray[np.float64]
    serial: int


class History:
    """A direction is a set of weights on `vectors`; the solver stores it in `next_direction`."""

    def __init__(self, lattice: Lattice, memory: int, preconditioner: Filter) -> None:
        self._memory, self._preconditioner = memory, preconditioner
        self.vectors = [zero_vector(lattice) for _ in range(2 * memory + 1)]
        self._basis = np.eye(len(self.vectors))
        self._pairs: deque[_Pair] = deque()
        self._serial = 0
        self._scale = 1.0
        self._current = self._trial = np.zeros(len(self.vectors))

    def _direction_index(self) -> int:
        return self._serial % self._memory

    def _gradient_index(self, ahead: int = 0) -> int:
        return self._memory + (self._serial + ahead) % (self._memory + 1)

    @property
    def next_direction(self) -> Field:
        return self.vectors[self._direction_index()]

    @property
    def is_empty(self) -> bool:
        return not self._pairs

    def try_gradient(self, gradient: Field) -> float:
        """Take in the gradient at a trial point. Returns the slope there along the direction."""
        self._preconditioner(gradient, self.vectors[self._gradient_index(ahead=1)])
        self._trial = products(gradient, self.vectors)
        return float(self._trial[self._direction_index()])

    def accept(self, length: float, first_slope: float) -> None:
        """Move to the trial point, `length` along a direction that began with `first_slope`."""
        direction, old, new = (
            self._direction_index(),
            self._gradient_index(),
            self._gradient_index(1),
        )
        before = self._current.copy()
        before[direction] = first_slope
        before[new] = self._trial[old]  # P is symmetric.
        with_y = self._trial - before
        step, change = length * self._basis[direction], self._basis[new] - self._basis[old]
        if step @ with_y > 1e-3 * length * -first_slope and change @ with_y > 0:
            self._pairs.append(_Pair(step, change, with_y, self._serial))
            self._scale = (step @ with_y) / (change @ with_y)
        self._advance()

    def restart(self) -> None:
        """Begin at the trial point, with nothing remembered."""
        self._pairs.clear()
        self._scale = 1.0
        self._advance()

    def _advance(self) -> None:
        self._current = self._trial
        self._serial += 1
        while self._pairs and self._pairs[0].serial < self._serial - self._memory:
            self._pairs.popleft()

    def direction(self) -> tuple[NDArray[np.float64], float]:
        """The weights of -H g, and the slope along it."""
        weights = self._scale * self._basis[self._gradient_index()]
        if self._pairs:
            steps, changes, with_y, _ = map(np.array, zip(*self._pairs, strict=True))
            # Only a vector's products with later gradients are known: the upper triangles.
            s_y, y_y = np.triu(steps @ with_y.T), np.triu(changes @ with_y.T)
            y_y += np.triu(y_y, 1).T
            first = np.linalg.solve(s_y, steps @ self._current)
            rest = np.diag(s_y) * first + self._scale * (y_y @ first - changes @ self._current)
            weights += np.linalg.solve(s_y.T, rest) @ steps - self._scale * first @ changes
        return -weights, float(-weights @ self._current)
