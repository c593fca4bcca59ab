"""A fixed number of reals at every site, in the SIMD layout. Nothing here communicates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.simd.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import CACHE_LINE, Integer, Pointer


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
    dtype = values.dtype if values.dtype.kind == "f" else np.float64
    _move_sites(fields, sites, np.ascontiguousarray(values, dtype), inward=True)


def take_sites(
    fields: Sequence[Field], sites: NDArray[np.int64], dtype: DTypeLike = np.float64
) -> NDArray[Any]:
    """The inverse of `put_sites`. `dtype` may be of either precision and byte order."""
    values = np.empty((len(sites), len(fields), fields[0].reals), dtype)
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
    swapped = None if values.dtype.isnative else "source" if inward else "target"
    native = values.view(values.dtype.newbyteorder("="))
    for n, field in enumerate(fields):
        packed = (native, (order * count + n) * reals, 1)
        spread = (field.data, starts, layout.lanes)
        target, source = (spread, packed) if inward else (packed, spread)
        copy_runs(1, swapped)(*target, *source, len(sites), reals)()


@kernel
def copy_runs(run: int, swapped: Literal["source", "target"] | None = None) -> Loop:
    """For each pair of starts, copy `repeats` runs of `run` numbers, each a stride apart.

    The `swapped` array is in the other byte order.
    """

    @simd_step
    def move(target: Pointer, to: Integer, source: Pointer, at: Integer) -> None:
        value = (source + at).load(run)
        value = (value.byte_swapped() if swapped == "source" else value).to(target.element)
        (target + to).store(value.byte_swapped() if swapped == "target" else value)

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

    return loop
