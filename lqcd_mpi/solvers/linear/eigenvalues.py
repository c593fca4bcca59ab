"""The lowest eigenvalues of a symmetric operator, among the fields of zero mean. Collective.

This is Knyazev's LOBPCG. scipy's takes its products within one process, and the distributed
libraries need compiling against the site's MPI.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lqcd_mpi.lattice import gaussian_algebra, key_for
from lqcd_mpi.solvers.linear.many_vectors import whitening
from lqcd_mpi.solvers.linear.operator import Operator
from lqcd_mpi.solvers.vectors import remove_means, zero_vector

# The error of an eigenvalue is the square of its residual, over the gap to those not in the block.
RESIDUAL = 3e-5
_SPARE, _MAX_STEPS = 4, 1000
# Products are taken in double precision, so many numbers at a time.
_CHUNK = 1024


def bytes_per_site(count: int) -> int:
    return 9 * (count + _SPARE) * 32


def lowest_eigenvalues(
    operator: Operator, count: int, show: Callable[[float], None]
) -> tuple[np.ndarray, float]:
    """With their largest residual. `show` gets the share of its decades that that has fallen."""
    space, size = _Space(operator), count + _SPARE
    noise = (gaussian_algebra(operator.lattice, key_for("spectrum", n)) for n in range(size))
    start = space.smoothed(np.array([field.body.ravel() for field in noise], np.float32))
    basis, kept = space.orthonormal(start, start[:0]), 0
    for _ in range(_MAX_STEPS):
        images = space.applied(basis)
        whiten = whitening(space.products(basis, basis))
        matrix = whiten @ space.products(basis, images) @ whiten.T
        values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
        weights = (axes.T[:size] @ whiten).astype(np.float32)
        vectors, residuals = weights @ basis, weights @ images
        residuals -= values[:size, None].astype(np.float32) * vectors
        space.remove_means(residuals)
        norms = np.sqrt(space.products(residuals, residuals).diagonal())
        if norms[:count].max() < RESIDUAL:
            break
        show(max(0, math.log(norms[:count].max()) / math.log(RESIDUAL)))
        active = norms > RESIDUAL / 2
        others = [space.smoothed(residuals[active])]
        others += [weights[active, kept:] @ basis[kept:]] if kept else []
        del images, residuals
        space.remove_means(vectors)
        basis = np.vstack([vectors, space.orthonormal(np.vstack(others), vectors)])
        kept = len(vectors)
    return values[:count], float(norms[:count].max())


class _Space:
    """Blocks of fields, each as a row of this rank's numbers."""

    def __init__(self, operator: Operator) -> None:
        self._lattice = operator.lattice
        self._in, self._out = zero_vector(self._lattice), zero_vector(self._lattice)
        self._apply = operator.bind(self._in, self._out, self._in)
        self._smooth = operator.inverse_laplacian.bind(self._in, self._out)

    def _each(self, call: Any, rows: np.ndarray) -> np.ndarray:
        results = np.empty_like(rows)
        for row, result in zip(rows, results, strict=True):
            self._in.body.ravel()[...] = row
            call()
            result[...] = self._out.body.ravel()
        return results

    def applied(self, rows: np.ndarray) -> np.ndarray:
        return self._each(self._apply, rows)

    def smoothed(self, rows: np.ndarray) -> np.ndarray:
        return self._each(self._smooth, rows)

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        total = np.zeros((len(left), len(right)))
        for start in range(0, left.shape[1], _CHUNK):
            a, b = (rows[:, start : start + _CHUNK].astype(float) for rows in (left, right))
            total += a @ b.T
        return self._lattice.ranks.sum(total)

    def remove_means(self, rows: np.ndarray) -> None:
        """Rounding would let the constants, whose eigenvalue is lower, creep in."""
        remove_means(rows.reshape(len(rows), *self._in.body.shape), self._lattice)

    def orthonormal(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """And orthogonal to `others`, which are orthonormal."""
        rows -= self.products(rows, others).astype(np.float32) @ others
        self.remove_means(rows)
        return whitening(self.products(rows, rows)).astype(np.float32) @ rows
