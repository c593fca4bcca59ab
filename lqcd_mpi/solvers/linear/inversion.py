"""<b, A^-1 b> for any operator on su(3) fields, among the fields of zero mean. Collective.

Steps are found in single precision, and judged by the residual r in double. The inverse Laplacian P
is the preconditioner, and <r, P r> the measure of r.
"""

import contextlib
import math
from collections.abc import Callable

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import Real, Site, SiteKernel, Sums, Views
from lqcd_mpi.solvers.linear.operator import MAX_STEPS, Form, Operator
from lqcd_mpi.solvers.vectors import bind_product, combination, combine, products, zero_vector
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# The error of the form is of first order in the residual.
RESIDUAL = 1e-7
_ROUND_GAIN, _MAX_ROUNDS = 2e-4, 8
# The square of a singular value that single precision cannot tell from zero.
_SINGULAR = 1e-11
# BiCGStab has lost its way after so many steps, or when <r, P r> has grown so much.
_QUICK_STEPS, _ASTRAY = 1000, 1e10
# Sleijpen and van der Vorst's bound on its second step, without which it stalls on complex spectra.
_LEAST_COSINE = 0.7


@SiteKernel
def _descend(x: Site, vectors: Views, length: Real) -> Sums:
    step, left, weighted, direction, image, smooth_image = vectors
    step[x] = step.algebra(x) + direction.algebra(x) * length
    left[x] = r = left.algebra(x) - image.algebra(x) * length
    weighted[x] = p_r = weighted.algebra(x) - smooth_image.algebra(x) * length
    return [r.dot(p_r)]


class Inversion:
    """By BiCGStab, and where that fails by CGLS, which is sure but many times as slow."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._smooth = operator, operator.inverse_laplacian
        self._vectors = [zero_vector(operator.lattice) for _ in range(9)]
        self._has_failed = False

    def form(self, source: Field) -> Form:
        if not self._has_failed:
            if (quick := self._refined(source, self._bicgstab)).residual < RESIDUAL:
                return quick
            self._has_failed = True  # The spectrum is to blame, so other sources would fail too.
        return self._refined(source, self._cgls)

    def _refined(self, source: Field, solve: Callable[[float], None]) -> Form:
        """`solve` moves the first vectors on: step, r and P r, until <r, P r> is below a target."""
        solution, image = (Field(source.lattice, ALGEBRA_REALS) for _ in range(2))
        step, left, weighted = self._vectors[:3]
        first, norm2 = 0.0, math.inf
        for rounds in range(_MAX_ROUNDS + 1):
            _, value = self._operator.bind(solution, image, source)()
            combine(left, [source, image], [1, -1])
            self._smooth(left, weighted)
            before, (norm2,) = norm2, products(left, [weighted])
            first = first or norm2
            if norm2 < RESIDUAL**2 * first or rounds == _MAX_ROUNDS or not norm2 < before / 100:
                break
            for vector in (step, *self._vectors[3:]):
                vector.body.fill(0)
            solve(max(_ROUND_GAIN**2 * norm2, RESIDUAL**2 * first / 2))
            combine(solution, [solution, step], [1, 1])
        return Form(value, math.sqrt(norm2 / first))

    def _bicgstab(self, target: float) -> None:
        step, left, weighted, shadow, direction, image, smooth, second, smooth_second = (
            self._vectors
        )
        shadow.body[...] = weighted.body
        push = self._operator.bind(direction, image, direction)
        push_second = self._operator.bind(weighted, second, left)
        smooth_image = self._smooth.bind(image, smooth)
        smooth_second_image = self._smooth.bind(second, smooth_second)
        overlap_now, image_overlap = (bind_product(shadow, field) for field in (left, image))
        second_size = bind_product(second, smooth_second)
        turn = combination.bind(direction, (direction, smooth, weighted), (0.0, 0.0, 1.0))
        advance, stabilise = (
            _descend.bind((step, left, weighted, *along), 0.0, sums=1)
            for along in ((direction, image, smooth), (weighted, second, smooth_second))
        )
        along, omega = math.inf, 1.0
        with contextlib.suppress(ZeroDivisionError):  # A breakdown ends the round.
            for _ in range(_QUICK_STEPS):
                (overlap,) = overlap_now()
                turn(overlap / along / omega, -overlap / along)
                push()
                smooth_image()
                (along,) = image_overlap()
                if (norm2 := advance(overlap / along)[0]) < target:
                    return
                slope, _ = push_second()
                smooth_second_image()
                (size,) = second_size()
                least = _LEAST_COSINE * math.sqrt(abs(norm2 / size))
                omega = math.copysign(max(abs(slope / size), least), slope)
                if not target < stabilise(omega)[0] < _ASTRAY * target / _ROUND_GAIN**2:
                    return

    def _cgls(self, target: float) -> None:
        step, left, weighted, gradient, smooth, direction, image = self._vectors[:7]
        smooth_first = self._smooth.bind(gradient, smooth)
        smooth_image = self._smooth.bind(image, smooth)
        pull_back = self._operator.bind(weighted, gradient, weighted, transposed=True)
        push = self._operator.bind(direction, image, direction)
        slope_now, curvature_now = (bind_product(field, smooth) for field in (gradient, image))
        turn = combination.bind(direction, (direction, smooth), (0.0, 1.0))
        advance = _descend.bind((step, left, weighted, direction, image, smooth), 0.0, sums=1)
        slope, norm2 = math.inf, 0.0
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
