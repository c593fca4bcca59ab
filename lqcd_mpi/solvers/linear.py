"""<b, A^-1 b> for an operator on su(3) fields, among the fields of zero mean. Collective.

A residual is measured as the root of <r, P r> / <b, P b>, with P the inverse Laplacian.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, Site
from lqcd_mpi.simd.vector import Real
from lqcd_mpi.solvers.vectors import combine, products, zero_vector
from lqcd_mpi.spectral.modes import Filter
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# Conjugate gradients stop when the last steps have added this little to the result. What is
# then missing is under 1e-6 of it where they converge fast, as at 4^4, and about 3e-6 at 16^4.
_SETTLED, _LAST_STEPS = 1e-5, 3
# Otherwise the error is of first order in the residual.
RESIDUAL = 1e-7
_ROUND_GAIN, _MAX_ROUNDS = 2e-4, 4
_MAX_STEPS = 20000


# A field, its image, and another field.
System: TypeAlias = tuple[Field, Field, Field]


class Operator(Protocol):
    """`inverse_laplacian` is a preconditioner for it, and drops the constants."""

    lattice: Lattice
    inverse_laplacian: Filter

    def bind(self, *systems: System, transposed: bool = False) -> Callable[[], list[float]]:
        """A call that sets each image to A times its field, in the precision of the fields.

        It returns the products of the fields with their images, and with the others.
        """


class Form(NamedTuple):
    value: float
    residual: float


@SiteKernel
def _reduce_residual(
    x: Site, residual: FieldView, image: FieldView, new_image: FieldView, beta: Real, length: Real
) -> None:
    image[x] = q = new_image.algebra(x) + image.algebra(x) * beta
    residual[x] = residual.algebra(x) - q * length


class ConjugateGradients:
    """For a symmetric A. Each step adds a known amount to the form, so no solution is kept.

    So many `sources` go as one vector, which reads the operator's links once for them all.
    """

    def __init__(self, operator: Operator, sources: int) -> None:
        self._residuals, self._precondition, self._advance, systems = [], [], [], []
        for _ in range(sources):
            left, image, new_image, smooth = (zero_vector(operator.lattice) for _ in range(4))
            self._residuals.append(left)
            self._precondition.append(operator.inverse_laplacian.bind(left, smooth))
            self._advance.append(_reduce_residual.bind(left, image, new_image, 0.0, 0.0))
            systems.append((smooth, new_image, left))
        self._apply = operator.bind(*systems)

    def form(self, sources: Sequence[Field]) -> Form | None:
        """Summed over the sources. None if A turns out not to be positive."""
        for residual, source in zip(self._residuals, sources, strict=True):
            residual.body[...] = source.body
        value, norm2, first, length = 0.0, math.inf, 0.0, 1.0
        gains: deque[float] = deque([math.inf], maxlen=_LAST_STEPS)
        for _ in range(_MAX_STEPS):
            for precondition in self._precondition:
                precondition()
            before, (curvature, norm2) = norm2, self._apply()
            first = first or norm2
            if sum(gains) < _SETTLED * value or norm2 < 1e-12 * first:
                return Form(value, math.sqrt(abs(norm2) / first))
            beta = norm2 / before
            curvature -= beta * norm2 / length
            if not curvature > 0:
                break
            length = norm2 / curvature
            gains.append(length * norm2)
            value += gains[-1]
            for advance in self._advance:
                advance(beta, length)
        return None


class LeastSquares:
    """For any A: CGLS in single precision, with P on both sides, and refined in double."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._smooth = operator, operator.inverse_laplacian
        self._vectors = [zero_vector(operator.lattice) for _ in range(6)]

    def form(self, source: Field) -> Form:
        solution, image = (Field(source.lattice, ALGEBRA_REALS) for _ in range(2))
        left, weighted = source.copy(np.float32), self._vectors[0]
        first = 0.0
        for rounds in range(_MAX_ROUNDS + 1):
            _, value = self._operator.bind((solution, image, source))()
            combine(left, [source, image], [1, -1])
            self._smooth(left, weighted)
            (norm2,) = products(left, [weighted])
            first = first or norm2
            if norm2 < RESIDUAL**2 * first or rounds == _MAX_ROUNDS:
                break
            target = max(_ROUND_GAIN**2 * norm2, RESIDUAL**2 * first / 2)
            combine(solution, [solution, self._solve(left, target)], [1, 1])
        return Form(value, math.sqrt(norm2 / first))

    def _solve(self, left: Field, target: float) -> Field:
        """Until <r, P r> is below `target`. `left` is r, and the first vector holds P r."""
        weighted, gradient, smooth, direction, image, step = self._vectors
        pull_back = self._operator.bind((weighted, gradient, weighted), transposed=True)
        push = self._operator.bind((direction, image, direction))
        slope = math.inf
        step.body.fill(0)
        for _ in range(_MAX_STEPS):
            pull_back()
            self._smooth(gradient, smooth)
            before, (slope,) = slope, products(gradient, [smooth])
            combine(direction, [smooth, direction], [1, slope / before])
            push()
            self._smooth(image, smooth)
            (curvature,) = products(image, [smooth])
            if not (slope > 0 and curvature > 0):
                break
            combine(step, [step, direction], [1, slope / curvature])
            combine(weighted, [weighted, smooth], [1, -slope / curvature])
            combine(left, [left, image], [1, -slope / curvature])
            if products(left, [weighted])[0] < target:
                break
        return step
