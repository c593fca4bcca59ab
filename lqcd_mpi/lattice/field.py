"""A fixed number of reals at every site, in the SIMD layout. Nothing here communicates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.simd.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import CACHE_LINE


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class Field:
    """Starts as zero. `data` is [slot][real][lane] with the ghosts, and `body` is it without."""

    def __init__(self, lattice: Lattice, reals: int, dtype: DTypeLike = np.float64) -> None:
        self.lattice, self.reals = lattice, reals
        layout = lattice.layout
        self.data = aligned_zeros((len(layout.points), reals, layout.lanes), dtype)
        self.body = self.data[: layout.slots]
        self.dtype = self.data.dtype
        self.address = self.data.ctypes.data
        self.description = ("field", reals, self.dtype.itemsize)
        self.routes: dict[tuple[int, int, bool], Any] = {}

    def copy(self, dtype: DTypeLike | None = None, reals: int | None = None) -> Field:
        """Of the body; perhaps in another precision, or of the first `reals` only."""
        other = Field(self.lattice, reals or self.reals, self.dtype if dtype is None else dtype)
        other.body[...] = self.body[:, : other.reals]
        return other


# U_mu for mu = x, y, z, t.
Links: TypeAlias = Sequence[Field]


def put_sites(fields: Sequence[Field], sites: NDArray[np.int64], values: NDArray[Any]) -> None:
    """Set `sites` (numbered within the block) from values[site][field][the first so many reals]."""
    _move_sites(fields, sites, np.ascontiguousarray(values, dtype=np.float64), inward=True)


def take_sites(fields: Sequence[Field], sites: NDArray[np.int64]) -> NDArray[np.float64]:
    """The inverse of `put_sites`."""
    values = np.empty((len(sites), len(fields), fields[0].reals))
    _move_sites(fields, sites, values, inward=False)
    return values


def _move_sites(
    fields: Sequence[Field], sites: NDArray[np.int64], values: NDArray[Any], inward: bool
) -> None:
    layout = fields[0].lattice.layout
    places = layout.places[sites]
    # In memory order, the lanes that share a cache line are moved one after another.
    order = np.argsort(places, kind="stable")
    slot, lane = np.divmod(places[order], layout.lanes)
    starts = slot * fields[0].reals * layout.lanes + lane
    _, count, reals = values.shape
    for n, field in enumerate(fields):
        packed = (values, (order * count + n) * reals, 1)
        spread = (field.data, starts, layout.lanes)
        target, source = (spread, packed) if inward else (packed, spread)
        copy_runs(1)(*target, *source, len(sites), reals)()


@kernel
def copy_runs(run: int) -> Loop:
    """For each pair of starts, copy `repeats` runs of `run` numbers, each a stride apart."""

    def loop(
        target: Memory,
        target_starts: Memory,
        target_stride: int,
        source: Memory,
        source_starts: Memory,
        source_stride: int,
        count: int,
        repeats: int,
    ) -> None:
        for n in range(count):
            to, start = target_starts[n], source_starts[n]
            for repeat in range(repeats):
                move((target, to + repeat * target_stride, source, start + repeat * source_stride))

    move = simd_step(lambda target, to, source, at: (target + to).store((source + at).load(run)))
    return loop
