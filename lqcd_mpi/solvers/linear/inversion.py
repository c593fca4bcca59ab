"""A^-1 b for any operator on su(3) fields, among the fields of zero mean. Collective.

The inverse Laplacian P is the preconditioner, and <r, P r> the measure of the residual r.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from lqcd_mpi.codegen.compiler import Call, in_turn
from lqcd_mpi.lattice import ALGEBRA, Field
from lqcd_mpi.solvers.linear.idr import Idr
from lqcd_mpi.solvers.linear.least_squares import LeastSquares
from lqcd_mpi.solvers.linear.operator import MAX_STEPS, Operator
from lqcd_mpi.solvers.vectors import combine, products, remove_means, zero_vector
from lqcd_mpi.spectral.modes import Preconditioner

# The error of the form is of first order in the residual.
RESIDUAL = 1e-7
# IDR has lost its way if |r|^2 grows so much: rounding then hides the solution.
_ASTRAY = 1e20
_QUICK_ROUNDS, _SURE_ROUNDS, _SURE_STEPS = 4, 2000, 50


class Solution(NamedTuple):
    """`residual` is as in `Form`."""

    field: Field
    residual: float


class _KeepingZeroMean:
    smallest_kind = ALGEBRA

    def __init__(self, preconditioner: Preconditioner) -> None:
        self._preconditioner = preconditioner

    def bind(self, source: Field, target: Field) -> Call:
        before, after = (functools.partial(remove_means, x) for x in (source, target))
        return in_turn(before, self._preconditioner.bind(source, target), after)


class Inversion:
    """Inverts an operator by IDR, and where that fails by CGLS, which is sure but much slower."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._quick: Idr | None = Idr(operator)

    def solve(self, source: Field) -> Solution:
        if self._quick:
            if (found := self._refined(source, self._idr, _QUICK_ROUNDS)).residual < RESIDUAL:
                return found
            self._quick = None  # The spectrum is to blame, so other sources would fail too.
        residual, direction = (zero_vector(source.lattice) for _ in range(2))
        preconditioner = _KeepingZeroMean(self._operator.normal_preconditioner())
        solver = LeastSquares(self._operator, preconditioner, residual, direction)

        def cgls(left: Field, _goal: float) -> Field:
            residual.assign(left)
            return solver.run(_SURE_STEPS)

        return self._refined(source, cgls, _SURE_ROUNDS)

    def _refined(
        self, source: Field, solve: Callable[[Field, float], Field], rounds: int
    ) -> Solution:
        """Iterative refinement.

        `solve` gets the true residual, and the factor by which its square should fall. One setback
        is allowed: rounding now and then parts IDR's own residual from the true one.
        """
        solution, left, weighted = (Field(source.lattice, ALGEBRA) for _ in range(3))
        first, norm2, setbacks = 0.0, math.inf, 0
        for done in range(rounds + 1):
            self._operator.bind(solution, left, source)()
            combine(left, [source, left], [1, -1])
            self._operator.inverse_laplacian(left, weighted)
            before, (norm2,) = norm2, products(left, [weighted])
            first = first or norm2
            setbacks += not norm2 < before
            if norm2 < RESIDUAL**2 * first or done == rounds or setbacks > 1:
                break
            combine(solution, [solution, solve(left, RESIDUAL**2 * first / norm2 / 10)], [1, 1])
            remove_means(solution)
        return Solution(solution, math.sqrt(norm2 / first))

    def _idr(self, left: Field, goal: float) -> Field:
        assert self._quick
        for ratio in itertools.islice(self._quick.steps(left), MAX_STEPS):
            if not goal < ratio < _ASTRAY:
                break
        return self._quick.solution
