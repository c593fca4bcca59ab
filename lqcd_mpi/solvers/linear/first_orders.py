"""A cheap guess at <a, A^-1 b> among plane waves of one momentum, from a few products. Collective.

With P the inverse Laplacian and B = 1 - A P, the form is the sum of the moments <a, P B^n b>. The
guess is their Pade approximant, as a matrix. For a symmetric A that is block Lanczos's first steps.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.many_vectors import gram, zero_vectors
from lqcd_mpi.solvers.linear.lanczos import MAX_SOURCES
from lqcd_mpi.solvers.linear.operator import Operator
from lqcd_mpi.solvers.vectors import combine, products, zero_vector

# Of the largest. Below it the moments are rounding, as on unit links.
_NEGLIGIBLE = 1e-6


class Guess(NamedTuple):
    """What the `form` lacks is nearly diagonal in the `axes`, which are orthonormal columns."""

    form: np.ndarray
    axes: np.ndarray


class FirstOrders:
    def __init__(self, operator: Operator, is_symmetric: bool) -> None:
        self._operator, self._is_symmetric, lattice = operator, is_symmetric, operator.lattice
        self._right, self._smooth = (zero_vectors(lattice, MAX_SOURCES) for _ in range(2))
        self._left = self._right if is_symmetric else zero_vectors(lattice, MAX_SOURCES)
        self._image, self._spare = zero_vector(lattice), zero_vector(lattice)

    def guess(self, waves: Iterable[Field], steps: int) -> Guess:
        moments = [(one + one.T) / 2 for one in self._moments(waves, steps)]
        count = len(moments[0])
        hankel = np.block([moments[n : n + steps + 1] for n in range(steps + 1)])
        # A step takes the combination c of the B^n b from the residual, and puts B c in its place.
        take = np.eye(len(hankel), steps * count) - np.eye(len(hankel), steps * count, -count)
        first = hankel[:-count, :count]
        weights = np.linalg.pinv(hankel[:-count] @ take, _NEGLIGIBLE, hermitian=True) @ first
        residual = np.eye(len(hankel), count) - take @ weights
        return Guess(first.T @ weights, np.linalg.eigh(residual.T @ hankel @ residual)[1])

    def _moments(self, waves: Iterable[Field], steps: int) -> list[np.ndarray]:
        """Those of the orders from 0 to twice the `steps`."""
        for count, wave in enumerate(waves, 1):
            self._right[count - 1].assign(wave)
        left, right, smooth = (own[:count] for own in (self._left, self._right, self._smooth))
        precondition = self._operator.inverse_laplacian
        precondition(right[0], self._spare)
        norm2, weighted = products(right[0], [right[0], self._spare])
        for a, b, z in zip(left, right, smooth, strict=True):
            combine(z, [b], [weighted / norm2])  # P only scales a plane wave.
            if a is not b:
                a.assign(b)

        def overlaps() -> np.ndarray:
            return gram(left, smooth, is_symmetric=self._is_symmetric)[0]

        moments = [overlaps()]
        for _ in range(steps):
            for a, z in zip(left, smooth, strict=True):
                if not self._is_symmetric:
                    precondition(a, z := self._spare)
                self._subtract_image(a, z, transposed=not self._is_symmetric)
            moments.append(overlaps())
            for b, z in zip(right, smooth, strict=True):
                if not self._is_symmetric:
                    self._subtract_image(b, z, transposed=False)
                precondition(b, z)
            moments.append(overlaps())
        return moments

    def _subtract_image(self, target: Field, field: Field, transposed: bool) -> None:
        self._operator.bind(field, self._image, field, transposed)()
        combine(target, [target, self._image], [1, -1])
