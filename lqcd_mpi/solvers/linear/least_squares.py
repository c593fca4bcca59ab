"""<b, A^-1 b> for an operator on su(3) fields, among the fields of zero mean. Collective.

A residual is measured as the root of <r, P r> / <b, P b>, with P the inverse Laplacian.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.lattice.kernel import Real, Site, SiteKernel, Sums, Views
from lqcd_mpi.solvers.vectors import bind_product, combination, combine, products, zero_vector
from lqcd_mpi.spectral.modes import Filter
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# The error of the form is of first order in the residual.
RESIDUAL = 1e-7
_ROUND_GAIN, _MAX_ROUNDS = 2e-4, 4
MAX_STEPS = 20000
# The square of a singular value that single precision cannot tell from zero.
_SINGULAR = 1e-11


class Operator(Protocol):
    """`inverse_laplacian` is a preconditioner for it, and drops the constants."""

    lattice: Lattice
    inverse_laplacian: Filter

    def bind(
        self, field: Field, image: Field, other: Field, transposed: bool = False
    ) -> Callable[[], list[float]]:
        """A call that sets `image` to A `field`, in the precision of `field`.

        It returns the products of `field` with `image` and with `other`.
        """


class Form(NamedTuple):
    value: float
    residual: float


@SiteKernel
def _descend(x: Site, vectors: Views, length: Real) -> Sums:
    step, left, weighted, direction, image, smooth_image = vectors
    step[x] = step.algebra(x) + direction.algebra(x) * length
    left[x] = r = left.algebra(x) - image.algebra(x) * length
    weighted[x] = p_r = weighted.algebra(x) - smooth_image.algebra(x) * length
    return [r.dot(p_r)]


class LeastSquares:
    """For any A: CGLS in single precision, with P on both sides, and refined in double."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._smooth = operator, operator.inverse_laplacian
        self._vectors = [zero_vector(operator.lattice) for _ in range(6)]

    def form(self, source: Field) -> Form:
        solution, image = (Field(source.lattice, ALGEBRA_REALS) for _ in range(2))
        left, weighted = source.copy(np.float32), self._vectors[0]
        first, norm2 = 0.0, math.inf
        for rounds in range(_MAX_ROUNDS + 1):
            _, value = self._operator.bind(solution, image, source)()
            combine(left, [source, image], [1, -1])
            self._smooth(left, weighted)
            before, (norm2,) = norm2, products(left, [weighted])
            first = first or norm2
            if norm2 < RESIDUAL**2 * first or rounds == _MAX_ROUNDS or not norm2 < before / 100:
                break
            target = max(_ROUND_GAIN**2 * norm2, RESIDUAL**2 * first / 2)
            combine(solution, [solution, self._solve(left, target)], [1, 1])
        return Form(value, math.sqrt(norm2 / first))

    def _solve(self, left: Field, target: float) -> Field:
        """Until <r, P r> is below `target`. `left` is r, and the first vector holds P r."""
        weighted, gradient, smooth, direction, image, step = self._vectors
        smooth_first = self._smooth.bind(gradient, smooth)
        smooth_image = self._smooth.bind(image, smooth)
        pull_back = self._operator.bind(weighted, gradient, weighted, transposed=True)
        push = self._operator.bind(direction, image, direction)
        slope_now, curvature_now = (bind_product(field, smooth) for field in (gradient, image))
        turn = combination.bind(direction, (direction, smooth), (0.0, 1.0))
        advance = _descend.bind((step, left, weighted, direction, image, smooth), 0.0, sums=1)
        slope, norm2 = math.inf, 0.0
        step.body.fill(0)
        for _ in range(MAX_STEPS):
            pull_back()
            smooth_first()
            before, (slope,) = slope, slope_now()
            turn(slope / before)
            push()
            smooth_image()
            (curvature,) = curvature_now()
            if not (slope > _SINGULAR * norm2 and curvature > 0):
                break  # What is left of r lies where A cannot reach.
            if (norm2 := advance(slope / curvature)[0]) < target:
                break
        return step
