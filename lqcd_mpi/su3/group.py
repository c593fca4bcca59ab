"""Operations that stay in SU(3): Gram-Schmidt, exponentials, and the three SU(2) subgroups."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from lqcd_mpi.codegen.numbers import Real
from lqcd_mpi.su3.matrix import PAIRS, Algebra, Complex, Matrix, Row, dot, reals_of, third_row

# So many terms of the exponential series are exact to rounding, for eigenvalues up to each size.
_TERMS = {0.35: 14, 1.0: 19, 2.0: 25, 4.0: 33}


def _normalised(row: Row) -> Row:
    scale = 1 / dot(reals_of(row), reals_of(row)).sqrt()
    return [entry * scale for entry in row]


def _overlap(first: Row, second: Row) -> Complex:
    total = first[0].conjugate() * second[0]
    for a, b in zip(first[1:], second[1:], strict=True):
        total = total.plus_product(a.conjugate(), b)
    return total


def project(matrix: Matrix) -> Matrix:
    """Projects a matrix to SU(3), by Gram-Schmidt on its first two rows."""
    first, second = _normalised(matrix.rows[0]), matrix.rows[1]
    overlap = _overlap(first, second)
    second = _normalised([b.plus_product(-overlap, a) for a, b in zip(first, second, strict=True)])
    return Matrix([first, second, third_row(first, second)])


def reunitarised(first: Row, second: Row) -> Matrix:
    """A quicker `project`, for rows that are nearly orthogonal: its two roots are independent."""
    one, other = (dot(reals_of(row), reals_of(row)) for row in (first, second))
    overlap = _overlap(first, second)
    share = overlap * (1 / one)
    scale = 1 / (other - dot(reals_of([overlap]), reals_of([share]))).sqrt()
    second = [b.plus_product(-share, a) * scale for a, b in zip(first, second, strict=True)]
    first = _normalised(first)
    return Matrix([first, second, third_row(first, second)])


def determinant(matrix: Matrix) -> Complex:
    first, *others = matrix.rows
    return _overlap(third_row(*others), first)


def phase_of(number: Complex) -> Complex:
    return _normalised([number])[0]


def terms_for(eigenvalue: float) -> int:
    return next((n for most, n in _TERMS.items() if eigenvalue <= most), max(_TERMS.values()))


def exp(element: Algebra, terms: int = _TERMS[4.0]) -> Matrix:
    """The exponential, to so many terms.

    It uses Horner's rule on the weights of 1, X and X^2, since X^3 = det X + X Tr X^2 / 2.
    """
    x, half_trace = element.matrix(), element.norm2() * -0.5
    zero = half_trace.vanishing()
    det = Complex(zero, determinant(x).im)
    constant = linear = quadratic = Complex(zero, zero)
    for n in reversed(range(terms)):
        term = Complex(zero.like(1 / math.factorial(n)), zero).plus_product(quadratic, det)
        constant, linear, quadratic = term, constant + quadratic * half_trace, linear
    return (x * quadratic + linear) @ x + constant


def exp_to_second_order(step: Algebra) -> Matrix:
    """The exponential to second order: enough for a descent step that is then projected."""
    generator = step.matrix()
    return generator @ (generator * 0.5 + 1.0) + 1.0


@dataclass(frozen=True)
class Quaternion:
    """The 2x2 matrix [[a, b], [-b*, a*]]; in SU(2) when |a|^2 + |b|^2 = 1."""

    a: Complex
    b: Complex

    @staticmethod
    def from_reals(reals: Sequence[Real]) -> Quaternion:
        return Quaternion(Complex(*reals[:2]), Complex(*reals[2:]))

    def reals(self) -> list[Real]:
        return reals_of((self.a, self.b))

    def __matmul__(self, other: Quaternion) -> Quaternion:
        return Quaternion(
            (self.a * other.a).plus_product(-self.b, other.b.conjugate()),
            (self.a * other.b).plus_product(self.b, other.a.conjugate()),
        )

    def polar(self) -> tuple[Real, Quaternion]:
        """The length, and the direction in SU(2): the unit matrix where the length is zero."""
        length = dot(self.reals(), self.reals()).sqrt()
        usable = length > 1e-100
        scale = usable.select(1 / length, 0)
        a = self.a * scale
        return length, Quaternion(Complex(usable.select(a.re, 1), a.im), self.b * scale)

    def rotate_rows(self, matrix: Matrix, i: int, j: int) -> Matrix:
        rows = list(matrix.rows)
        columns = list(zip(rows[i], rows[j], strict=True))
        rows[i] = [(self.a * p).plus_product(self.b, q) for p, q in columns]
        a, b = self.a.conjugate(), -self.b.conjugate()
        rows[j] = [(a * q).plus_product(b, p) for p, q in columns]
        return Matrix(rows)


Choice: TypeAlias = Callable[[int, Real, Quaternion], Quaternion]


def update_in_subgroups(element: Matrix, weight: Matrix, choose: Choice) -> Matrix:
    """Multiply `element` and `weight` on the left by one r from each SU(2) subgroup in turn.

    `choose(subgroup, k, v)` gives r, where Re Tr r weight = constant + k Tr(r v^+) / 2.
    """
    for subgroup, (i, j) in enumerate(PAIRS):
        w = weight.rows
        best = Quaternion(w[i][i].conjugate() + w[j][j], w[j][i].conjugate() + -w[i][j])
        rotation = choose(subgroup, *best.polar())
        element, weight = rotation.rotate_rows(element, i, j), rotation.rotate_rows(weight, i, j)
    return project(element)


def stretched(omega: Real, _subgroup: int, _length: Real, best: Quaternion) -> Quaternion:
    a = Complex((best.a.re - 1) * omega + 1, best.a.im * omega)
    return Quaternion(a, best.b * omega).polar()[1]


def overrelax(element: Matrix, weight: Matrix, omega: Real) -> Matrix:
    """r `element`, where r goes `omega` times the way to the maximum of Re Tr r `weight`."""
    return update_in_subgroups(element, weight, functools.partial(stretched, omega))
