"""BiCGStab on the odd sites of spinor fields, in single precision. Collective."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import Site, SiteKernel, Sums, Views
from lqcd_mpi.observables.quarks.dirac import ODD
from lqcd_mpi.observables.quarks.spinors import (
    complex_of,
    inner,
    norm2,
    plus_multiple,
    spinor_at,
)
from lqcd_mpi.su3.matrix import Complex, reals_of

MAX_STEPS = 2000
# Sleijpen and van der Vorst's bound on the second step, without which it stalls near kappa_c.
_LEAST_COSINE = 0.7


class Vectors(NamedTuple):
    """The fields of one solve. `along` is A direction, and `across` is A residual."""

    solution: Field
    residual: Field
    direction: Field
    along: Field
    across: Field


@SiteKernel
def _product(x: Site, pair: Views) -> Sums:
    """<left, right>, and the square of the right."""
    left, right = (spinor_at(x, field) for field in pair)
    return [*reals_of([inner(left, right)]), *norm2(right)]


@SiteKernel
def _first_step(x: Site, fields: Views, minus_alpha: Sums) -> Sums:
    residual, along = (spinor_at(x, field) for field in fields)
    fields[0][x] = reals_of(residual := plus_multiple(residual, Complex(*minus_alpha), along))
    return norm2(residual)


@SiteKernel
def _second_step(x: Site, fields: Views, lengths: Sums) -> Sums:
    solution, residual, direction, across, shadow = (spinor_at(x, field) for field in fields)
    alpha, omega = complex_of(lengths)
    fields[0][x] = reals_of(
        plus_multiple(plus_multiple(solution, alpha, direction), omega, residual)
    )
    fields[1][x] = reals_of(residual := plus_multiple(residual, -omega, across))
    return [*reals_of([inner(shadow, residual)]), *norm2(residual)]


@SiteKernel
def _turn(x: Site, fields: Views, weights: Sums) -> None:
    residual, direction, along = (spinor_at(x, field) for field in fields[1:])
    of_direction, of_along = complex_of(weights)
    turned = plus_multiple(plus_multiple(residual, of_direction, direction), of_along, along)
    fields[0][x] = reals_of(turned)


def _parts(*numbers: complex) -> list[float]:
    return np.array(numbers, complex).view(float).tolist()


def bicgstab(vectors: Vectors, shadow: Field, fall: float) -> Iterator[tuple[Field, Field]]:
    """Adds to the solution until the residual has fallen by that factor, or the method fails.

    It yields each field to which the caller must apply A, after the field for the image.
    """
    solution, residual, direction, along, across = vectors

    def product(left: Field, right: Field) -> tuple[complex, float]:
        real, imaginary, square = _product((left, right), parity=ODD)
        return complex(real, imaginary), square

    rho, size = product(shadow, residual)
    goal = size * fall**2
    direction.assign(residual)
    for _ in range(MAX_STEPS):
        if not (goal < size < math.inf and rho):
            return
        yield along, direction
        if not (slope := product(shadow, along)[0]):
            return
        (size,) = _first_step((residual, along), _parts(-(alpha := rho / slope)), parity=ODD)
        yield across, residual
        omega = _second_length(size, *product(residual, across))
        fields, before = (solution, residual, direction, across, shadow), rho
        real, imaginary, size = _second_step(fields, _parts(alpha, omega), parity=ODD)
        beta = (rho := complex(real, imaginary)) / before * alpha / omega
        _turn((direction, residual, direction, along), _parts(beta, -beta * omega), parity=ODD)


def _second_length(size: float, overlap: complex, image_size: float) -> complex:
    """The step that leaves the least residual, or a longer one if that is too short."""
    if not (overlap and image_size > 0):
        return 1
    cosine = abs(overlap) / math.sqrt(size * image_size)
    return overlap.conjugate() / image_size * max(1, _LEAST_COSINE / cosine)
