"""Spinor fields, and their arithmetic. Collective.

A site has 12 complex numbers, by spin and then by colour. The first six are of one chirality.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lqcd_mpi.lattice import Field, Kind, Lattice, gaussian_algebra, key_for
from lqcd_mpi.lattice.field import put_sites
from lqcd_mpi.lattice.kernel import FieldView, Site, SiteKernel, Sums, Views
from lqcd_mpi.observables.quarks.gammas import SPINS
from lqcd_mpi.su3.matrix import COLOURS, Complex, Row, dot, reals_of

COMPONENTS = SPINS * len(COLOURS)
SPINOR = Kind("Dirac spinor", 2 * COMPONENTS)
Spinor: TypeAlias = Sequence[Complex]


def complex_of(reals: Sums) -> list[Complex]:
    return [Complex(*pair) for pair in zip(reals[::2], reals[1::2], strict=True)]


def spinor_at(x: Site, field: FieldView) -> Spinor:
    field.require(SPINOR)
    return complex_of(field.load(x))


def by_spin(spinor: Spinor) -> list[Row]:
    return [spinor[n : n + len(COLOURS)] for n in range(0, COMPONENTS, len(COLOURS))]


def plus_multiple(spinor: Spinor, factor: Complex, other: Spinor) -> Spinor:
    return [a.plus_product(factor, b) for a, b in zip(spinor, other, strict=True)]


def bilinear(left: Row, right: Row) -> Complex:
    """The sum of the products, with no conjugate."""
    total = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total = total.plus_product(a, b)
    return total


def inner(left: Row, right: Row) -> Complex:
    return bilinear([entry.conjugate() for entry in left], right)


def norm2(spinor: Spinor) -> Sums:
    reals = reals_of(spinor)
    return [dot(reals, reals)]


@SiteKernel
def squared_norm(x: Site, field: FieldView) -> Sums:
    return norm2(spinor_at(x, field))


@SiteKernel
def _spin_products(x: Site, left: FieldView, right: FieldView) -> Sums:
    rights = by_spin(spinor_at(x, right))
    return reals_of(inner(a, b) for a in by_spin(spinor_at(x, left)) for b in rights)


def spin_products(left: Field, right: Field) -> np.ndarray:
    """The sum of conj(left) right over the sites and colours, as [spin][spin]."""
    return _spin_products(left, right).view(complex).reshape(SPINS, SPINS)


@SiteKernel
def _join(x: Site, out: FieldView, parts: Views) -> None:
    out[x] = [real for part in parts for real in part.load(x)]


def random_spinor(lattice: Lattice, number: int) -> Field:
    """A Gaussian field in single precision, which is the same on any ranks."""
    parts = [gaussian_algebra(lattice, key_for("spinor", number, n)) for n in range(3)]
    _join(out := Field(lattice, SPINOR, np.float32), parts)
    return out


def unit_source(lattice: Lattice, spin: int, colour: int, is_point: bool) -> Field:
    """The field that has 1 in that component: at the origin alone, or everywhere."""
    source, unit = Field(lattice, SPINOR), np.eye(SPINOR.reals)[2 * (spin * len(COLOURS) + colour)]
    if is_point:
        origin = np.zeros(int(not any(lattice.position)), int)
        put_sites([source], origin, np.tile(unit, (len(origin), 1, 1)))
    else:
        source.fill(unit.tolist())
    return source
