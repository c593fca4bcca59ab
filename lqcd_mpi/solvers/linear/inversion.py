"""<b, A^-1 b> for any operator on su(3) fields, among the fields of zero mean. Collective.

Steps are found in single precision, and judged by the residual r in double. The inverse Laplacian P
is the preconditioner, and <r, P r> the measure of r.
"""

import contextlib
import math
from collections.abc import Callable

from lqcd_mpi.lattice import Field
from lqcd_mpi.simd.compiler import Call
from lqcd_mpi.solvers.linear.least_squares import LeastSquares, descend
from lqcd_mpi.solvers.linear.operator import MAX_STEPS, Form, Operator
from lqcd_mpi.solvers.vectors import (
    bind_product,
    combination,
    combine,
    products,
    remove_means,
    zero_vector,
)
from lqcd_mpi.spectral.modes import Preconditioner
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# The error of the form is of first order in the residual.
RESIDUAL = 1e-7
_ROUND_GAIN, _MAX_ROUNDS = 2e-4, 8
# BiCGStab has lost its way after so many steps, or when <r, P r> has grown so much.
_QUICK_STEPS, _ASTRAY = 1000, 1e10
# Sleijpen and van der Vorst's bound on its second step, without which it stalls on complex spectra.
_LEAST_COSINE = 0.7


class _KeepingZeroMean:
    least_reals = ALGEBRA_REALS

    def __init__(self, smoother: Preconditioner) -> None:
        self._smoother = smoother

    def bind(self, source: Field, target: Field) -> Call:
        smooth = self._smoother.bind(source, target)

        def run() -> None:
            remove_means(source.body, source.lattice)
            smooth()
            remove_means(target.body, target.lattice)

        return run


class Inversion:
    """By BiCGStab, and where that fails by CGLS, which is sure but many times as slow."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._smooth = operator, operator.inverse_laplacian
        self._vectors = [zero_vector(operator.lattice) for _ in range(9)]
        self._sure: LeastSquares | None = None

    def form(self, source: Field) -> Form:
        if not self._sure:
            if (quick := self._refined(source, self._bicgstab)).residual < RESIDUAL:
                return quick
            # The spectrum is to blame, so other sources would fail too.
            smoother = _KeepingZeroMean(self._operator.smoother())
            self._sure = LeastSquares(self._operator, smoother, self._vectors[:7])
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
            descend.bind((step, left, weighted, *along), 0.0, sums=1)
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
        assert self._sure
        self._sure.slope = math.inf
        self._sure.run(MAX_STEPS, target)
