"""The memory of preconditioned L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994).

It keeps the last directions d and preconditioned gradients Pg, in single precision. Every product
that the formula needs is a difference of their products with successive gradients, so an
iteration costs one filter, one pass for products, one reduction, and one pass for the new step.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, Site, Sums
from lqcd_mpi.spectral.modes import Filter
from lqcd_mpi.su3.matrix import ALGEBRA_REALS


@SiteKernel
def _products(x: Site, gradient: FieldView, vectors: Sequence[FieldView]) -> Sums:
    here = gradient.algebra(x)
    return [here.dot(vector.algebra(x)) for vector in vectors]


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
        self.vectors = [Field(lattice, ALGEBRA_REALS, np.float32) for _ in range(2 * memory + 1)]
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
        self._trial = _products(gradient, self.vectors, sums=len(self.vectors))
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
        products = self._trial - before
        step, change = length * self._basis[direction], self._basis[new] - self._basis[old]
        if step @ products > 1e-3 * length * -first_slope and change @ products > 0:
            self._pairs.append(_Pair(step, change, products, self._serial))
            self._scale = (step @ products) / (change @ products)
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
            steps, changes, products, _ = map(np.array, zip(*self._pairs, strict=True))
            # Only a vector's products with later gradients are known: the upper triangles.
            s_y, y_y = np.triu(steps @ products.T), np.triu(changes @ products.T)
            y_y += np.triu(y_y, 1).T
            first = np.linalg.solve(s_y, steps @ self._current)
            rest = np.diag(s_y) * first + self._scale * (y_y @ first - changes @ self._current)
            weights += np.linalg.solve(s_y.T, rest) @ steps - self._scale * first @ changes
        return -weights, float(-weights @ self._current)
