"""<a, A^-1 b> among several sources, for a positive A, by block Lanczos. Collective.

The sources share one Krylov space, so the soft modes that hold up each are found once for all. With
P the inverse Laplacian, the blocks V are orthonormal under P, and T = (P V)^T A (P V) is block
tridiagonal. Each step of its factorisation adds a known amount to the form: no solution is kept.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from lqcd_mpi.lattice import Field, many_vectors
from lqcd_mpi.lattice.many_vectors import recombine, zero_vectors
from lqcd_mpi.solvers.linear.operator import MAX_STEPS, Form, Operator

_Array: TypeAlias = np.ndarray

MAX_SOURCES = 16
BYTES_PER_SITE = 4 * MAX_SOURCES * 32
# It stops when the extrapolated sum has moved by less than the first share of itself, and owes less
# than the second to the extrapolation.
_SETTLED, _TAIL = 2e-6, 2e-5
# The first steps gain much, and are always taken unless the residual is as small as this.
_SMALL_RESIDUAL, _QUICK_STEPS = 1e-3, 12
# No sum counts above this residual. Nor below this pivot, which is 1 on unit links.
_LARGE_RESIDUAL, _LEAST_PIVOT = 0.03, 1e-5
# Directions are dropped as rounding below this share of the largest, or of the block before.
_DEPENDENT, _EXHAUSTED = 1e-6, 1e-11


def _orthonormalising(gram: _Array, floor: float) -> _Array:
    """Weights that make vectors with this Gram matrix orthonormal, as [vector][kept direction]."""
    sizes, axes = np.linalg.eigh(gram)
    kept = sizes > max(_DEPENDENT * sizes[-1], floor)
    return axes[:, kept] / np.sqrt(sizes[kept])


def _tail(gains: list[float]) -> float:
    """Estimates the sum of the gains still to come, if they go on falling as the last two did."""
    before, last = [0.0, *gains][-2:]
    return last**2 / (before - last) if last < before else math.inf


class _Recurrence:
    """The small matrices of block Lanczos.

    Blocks are stored unnormalised, and a dropped direction as zero.
    """

    def __init__(self, count: int) -> None:
        # The residuals are the stored block times `shares`.
        self.shares, self.gains = np.eye(count), list[float]()
        self._form = self._last_gain = self._former_basis = self._inverse_pivot = np.zeros(
            (count, count)
        )

    def advance(self, basis: _Array, gram: _Array, curvature: _Array) -> _Array | None:
        """The weights of A P V, V and the former V in the next block. None if A is not positive."""
        coupling, diagonal = basis.T @ gram, basis.T @ curvature @ basis
        pivot = diagonal - coupling @ self._inverse_pivot @ coupling.T
        if not np.linalg.eigvalsh(pivot)[0] > _LEAST_PIVOT:
            return None
        right, inverse = coupling @ self.shares, np.linalg.inv(pivot)
        padding = np.eye(*coupling.shape)
        self._last_gain = right.T @ inverse @ right
        self._form = self._form + self._last_gain
        self.gains.append(float(np.trace(self._last_gain)))
        weights = np.vstack([basis, -basis @ diagonal, -self._former_basis @ coupling.T])
        self.shares, self._former_basis = -padding.T @ inverse @ right, basis @ padding
        self._inverse_pivot = padding.T @ inverse @ padding
        return weights @ padding

    def form(self, tail: float = 0) -> _Array:
        """The form so far, and a `tail` to its trace that is shared out as the last gain was."""
        return self._form + self._last_gain * (tail and tail / self.gains[-1])


class BlockLanczos:
    def __init__(self, operator: Operator) -> None:
        self._precondition = operator.inverse_laplacian
        self._blocks = [zero_vectors(operator.lattice, MAX_SOURCES) for _ in range(4)]
        *_, smooth, images = self._blocks
        self._apply = [operator.bind(z, w, z) for z, w in zip(smooth, images, strict=True)]

    def form(self, sources: Iterable[Field], show: Callable[[float], None]) -> Form | None:
        """The form among at most 16 sources. None if A turns out not to be positive."""
        for count, source in enumerate(sources, 1):
            self._blocks[0][count - 1].assign(source)
        current, former, smooth, images = (block[:count] for block in self._blocks)
        recurrence, estimate, norms = _Recurrence(count), math.inf, []
        for step in range(MAX_STEPS):
            for v, z, apply in zip(current, smooth, self._apply, strict=False):
                self._precondition(v, z)
                apply()
            gram, curvature = many_vectors.gram(smooth, current, images, is_symmetric=True)
            norms.append(abs((recurrence.shares.T @ gram @ recurrence.shares).diagonal()))
            residual = math.sqrt((norms[-1] / norms[0]).max())
            show(math.log(np.clip(residual, _SMALL_RESIDUAL, 1), _SMALL_RESIDUAL))
            basis = _orthonormalising(gram, _EXHAUSTED if step else 0)
            if not basis.size:
                return Form(recurrence.form(), residual) if residual < _LARGE_RESIDUAL else None
            if (weights := recurrence.advance(basis, gram, curvature)) is None:
                break
            total, tail = sum(recurrence.gains), _tail(recurrence.gains)
            before, estimate = estimate, total + tail
            is_settled = tail < _TAIL * total and abs(estimate - before) < _SETTLED * total
            allowed = _LARGE_RESIDUAL if step + 1 >= _QUICK_STEPS else _SMALL_RESIDUAL
            if is_settled and residual < allowed:
                return Form(recurrence.form(tail), residual)
            recombine(former, [*images, *current, *former], weights)
            current, former = former, current
        return None
