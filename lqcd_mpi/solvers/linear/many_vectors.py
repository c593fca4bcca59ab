"""Products and combinations of many single-precision su(3) fields, in one pass over them.

BLAS does the same three times as slowly, on matrices as long and thin as these.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.lattice.field import aligned_zeros
from lqcd_mpi.simd.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import DOUBLE, FLOAT, Integer, Mask, Pointer, Real, iterate
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# Products are taken in tiles of so many fields each way, and so many numbers at a time.
_TILE, _CHUNK = 4, 1024
_LINE, _AHEAD, _STAGGER = 16, 128, 17 * 16
_DEPENDENT = 1e-4


def zero_vectors(lattice: Lattice, count: int) -> list[Field]:
    """In one piece, which gets huge pages, and staggered so as not to share a cache's sets."""
    size = len(lattice.layout.points) * ALGEBRA_REALS * lattice.layout.lanes
    rows = aligned_zeros((count, size + _STAGGER), np.float32)
    return [Field(lattice, ALGEBRA_REALS, np.float32, row[:size]) for row in rows]


def whitening(gram: np.ndarray) -> np.ndarray:
    """Weights that make the vectors orthonormal, less those that depend on the others."""
    scale = 1 / np.sqrt(gram.diagonal().clip(min=1e-60))
    sizes, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    return (axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])).T * scale


def _width(field: Field) -> int:
    return min(field.lattice.register_bytes // 4, ALGEBRA_REALS * field.lattice.layout.lanes)


def _addresses(fields: Sequence[Field]) -> NDArray[np.int64]:
    return np.array([field.address for field in fields])


def symmetric_products(left: Sequence[Field], *rights: Sequence[Field]) -> np.ndarray:
    """<left[i], right[j]> as [right][i][j], each known to be symmetric. Collective.

    The lists are of one length, which 4 divides.
    """
    lattice, count, width = left[0].lattice, len(left), _width(left[0])
    rows, columns = np.tril_indices(count // _TILE)
    groups = _addresses([*left, *(field for right in rights for field in right)])
    own, *others = groups.reshape(1 + len(rights), -1, _TILE)
    tiles = np.vstack([np.hstack([own[rows], other[columns]]) for other in others])
    # Each tile also fetches its share of the next chunk.
    fetched = np.resize(groups, (len(tiles), -(-len(groups) // len(tiles))))
    table, totals = np.hstack([tiles, fetched]), aligned_zeros((len(tiles), _TILE**2, width), float)
    with lattice.timed("block products"):
        _products(width, fetched.shape[1])(totals, table, len(table), left[0].body.size)()
    sums = lattice.ranks.sum(totals.sum(axis=2)).reshape(len(rights), -1, _TILE, _TILE)
    lower = np.zeros((len(rights), count // _TILE, count // _TILE, _TILE, _TILE))
    lower[:, rows, columns] = sums
    whole = lower.swapaxes(2, 3).reshape(-1, count, count)
    return np.tril(whole) + np.tril(whole, -1).swapaxes(1, 2)


@kernel
def _products(width: int, fetches: int) -> Loop:
    entries = 2 * _TILE + fetches

    @simd_step
    def add(totals: Pointer, table: Pointer, tile: Integer, start: Integer, size: Integer) -> None:
        fields = [(table + tile * entries + n).pointer(FLOAT) + start for n in range(entries)]

        def step(count: Integer, sums: list[Real]) -> tuple[list[Real], Mask]:
            at = count * width
            for field in fields[2 * _TILE :]:
                (field + at + _CHUNK).prefetch(width)
            values = [(field + at).load(width) for field in fields[: 2 * _TILE]]
            terms = (a * b for a in values[:_TILE] for b in values[_TILE:])
            sums = [total + term for total, term in zip(sums, terms, strict=True)]
            return sums, at + width < size

        for n, part in enumerate(iterate([Real.zero(tile.builder, FLOAT, width)] * _TILE**2, step)):
            total = totals + (tile * _TILE**2 + n) * width
            total.store(total.load(width) + part.to(DOUBLE))

    def loop(totals: Memory, table: Memory, tiles: int, size: int) -> None:
        for start in range(0, size, _CHUNK):
            for tile in range(tiles):
                add((totals, table, tile, start, min(_CHUNK, size - start)))

    return loop


def recombine(targets: Sequence[Field], sources: Sequence[Field], weights: np.ndarray) -> None:
    """targets[i] = sum of sources[j] weights[j][i]. The targets may be among the sources."""
    lattice, used = targets[0].lattice, weights.any(axis=1)
    width = min(_LINE, ALGEBRA_REALS * lattice.layout.lanes)
    # The running sums must fit the registers, of which a cache line may take several.
    together = len(targets) if lattice.register_bytes == 4 * _LINE else _TILE
    combine = _recombine(width, len(targets), together)
    inputs, table = _addresses(sources)[used], np.ascontiguousarray(weights[used], np.float32)
    with lattice.timed("block combination"):
        combine(_addresses(targets), inputs, table, len(inputs), targets[0].body.size)()


@kernel
def _recombine(width: int, outputs: int, together: int) -> Loop:
    @simd_step
    def combine(
        targets: Pointer, sources: Pointer, weights: Pointer, inputs: Integer, at: Integer
    ) -> None:
        def step(part: range, j: Integer, sums: list[Real]) -> tuple[list[Real], Mask]:
            source, row = (sources + j).pointer(FLOAT) + at, weights + j * outputs
            if not part.start:
                (source + _AHEAD).prefetch(width)
            value, factors = source.load(width), ((row + i).load(1) for i in part)
            terms = (value * factor.shuffled(factor, [0] * width) for factor in factors)
            return [total + term for total, term in zip(sums, terms, strict=True)], j + 1 < inputs

        zero, totals = Real.zero(at.builder, FLOAT, width), []
        for first in range(0, outputs, together):
            part = range(outputs)[first : first + together]
            totals += iterate([zero] * len(part), functools.partial(step, part))
        for i, total in enumerate(totals):
            ((targets + i).pointer(FLOAT) + at).store(total)

    def loop(targets: Memory, sources: Memory, weights: Memory, inputs: int, size: int) -> None:
        for at in range(0, size, width):
            combine((targets, sources, weights, inputs, at))

    return loop
