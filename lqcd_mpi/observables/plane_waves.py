"""The sources of the ghost: plane waves in one colour at a time. Collective."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.codegen.functions import circle
from lqcd_mpi.lattice import ALGEBRA, Field, Lattice, numbers
from lqcd_mpi.lattice.kernel import FieldView, Site, SiteKernel, Sums, field_of
from lqcd_mpi.lattice.windows import Window
from lqcd_mpi.su3.matrix import Algebra, dot


@field_of(numbers(2))
def _wave(x: Site, coordinates: FieldView, turns_a_step: Sums) -> Sums:
    turns = dot(coordinates.load(x), turns_a_step)
    return circle(turns - turns.rint() + 0.5)


@field_of(ALGEBRA)
def _mixed(x: Site, wave: FieldView, weights: Sums) -> Algebra:
    cosine, sine = wave.load(x)
    return Algebra(weights[: ALGEBRA.reals]) * cosine + Algebra(weights[ALGEBRA.reals :]) * sine


@SiteKernel
def _overlaps(x: Site, field: FieldView, wave: FieldView) -> Sums:
    colours = field.load(x)
    return [part * colour for part in wave.load(x) for colour in colours]


class PlaneWaves:
    """cos(p x), and sin(p x) unless it is zero, in each colour."""

    def __init__(self, lattice: Lattice, k: NDArray[np.int64]) -> None:
        turns_a_step = (k / np.array(lattice.extents)).tolist()
        self._wave = _wave(Window.whole(lattice).coordinates(), turns_a_step)
        self._parts = 1 + bool(np.mod(2 * k, lattice.extents).any())

    def __len__(self) -> int:
        return self._parts * ALGEBRA.reals

    def __iter__(self) -> Iterator[Field]:
        """It gives one field, filled anew."""
        source = Field(self._wave.lattice, ALGEBRA)
        return (self.mixed(weights, source) for weights in np.eye(len(self)))

    def mixed(self, weights: np.ndarray, out: Field | None = None) -> Field:
        """The sum of the waves, with these weights."""
        padded = np.pad(weights, (0, 2 * ALGEBRA.reals - len(self)))
        return _mixed(self._wave, padded.tolist(), out=out)

    def overlaps(self, field: Field) -> np.ndarray:
        """The product of each wave with the field."""
        return _overlaps(field, self._wave)[: len(self)]

    def between_exponentials(self, form: np.ndarray) -> NDArray[np.complex128]:
        """A form among the waves, as that between exp(-i p x) and exp(i p x), over the volume."""
        both = np.kron([1, 1j][: self._parts], np.eye(ALGEBRA.reals))
        return both.conj() @ form @ both.T / self._wave.lattice.volume
