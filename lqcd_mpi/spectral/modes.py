"""Fourier modes of an su(3) field, and filters that depend on p^2 alone. Collective.

The modes are products of each direction's real ones. They lie on the ranks as the sites do, and the
back end's `wave_numbers` says which is where.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.codegen.compiler import Call, in_turn
from lqcd_mpi.lattice import ALGEBRA, Field, Kind, Lattice

_Gain = Callable[[np.ndarray], np.ndarray]


def lattice_momentum2(k: NDArray[np.int64], extent: NDArray[np.int64] | int) -> np.ndarray:
    return (2 * np.sin(np.pi * k / extent)) ** 2


def bind_to_modes(field: Field, directions: int) -> Call:
    """A call that replaces the field by its coefficients in the periodic basis."""
    lattice = field.lattice
    with lattice.lock:
        transform = in_turn(*(lattice.backend.to_modes(field, mu) for mu in range(directions)))

    def run() -> None:
        with lattice.lock:
            transform()
        field.note_change()

    return run


class Laplacian(NamedTuple):
    """The lattice Laplacian along the first so many `directions`, with a weight for each or none.

    If it `is_open`, it has Neumann ends in time.
    """

    directions: int = 4
    is_open: bool = False
    weights: tuple[float, ...] = ()

    @staticmethod
    def of(directions: int, is_open: bool, weights: Sequence[float]) -> "Laplacian":
        """The Laplacian with these weights. If all are 1 they are left out, for quicker kernels."""
        own = tuple(weights[:directions])
        return Laplacian(directions, is_open, () if set(own) == {1} else own)


class Preconditioner(Protocol):
    """A linear map of su(3) fields.

    `smallest_kind` is the most compact kind that it can work on.
    """

    smallest_kind: Kind

    def bind(self, source: Field, target: Field) -> Call:
        """A call that applies it, in the precision of the fields."""


class Filter:
    """Multiplies each mode of a field by `gain(p^2)`, with the p^2 of that `laplacian`."""

    smallest_kind = ALGEBRA

    def __init__(self, lattice: Lattice, gain: _Gain, laplacian: Laplacian) -> None:
        directions, is_open, weights = laplacian
        periods = [*lattice.extents[:3], lattice.extents[3] * (2 if is_open else 1)]

        def gains(k: Sequence[np.ndarray]) -> np.ndarray:
            each = zip(k, periods, weights or [1] * 4, strict=False)
            terms = [lattice_momentum2(own, period) * weight for own, period, weight in each]
            return gain(functools.reduce(np.add, terms))

        make = functools.partial(lattice.backend.fourier_filter, directions, is_open, gains)
        self._in_precision = functools.cache(make)
        # By source and target. Calls hold the fields' memory, so they must go when the fields do.
        self._prepared = WeakKeyDictionary[Field, WeakKeyDictionary[Field, Call]]()

    def __call__(self, source: Field, target: Field) -> None:
        if source not in self._prepared:
            self._prepared[source] = WeakKeyDictionary()
        by_target = self._prepared[source]
        if target not in by_target:
            by_target[target] = self.bind(source, target)
        by_target[target]()

    def bind(self, source: Field, target: Field) -> Call:
        apply, fresh_ghosts = self._in_precision(source.dtype)(source, target), target.fresh_ghosts
        lock, stopwatch = source.lattice.lock, source.lattice.timed("filter")

        def run() -> None:
            with lock, stopwatch:
                apply()
            fresh_ghosts.clear()  # Not through `target`, which this call must not keep alive.

        return run


def inverse(values: np.ndarray) -> np.ndarray:
    """1/x, with a zero mode dropped."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
