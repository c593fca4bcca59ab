"""Moves sites between fields and arrays that have each site in one piece. Not collective.

The fields of one call are alike in size and precision, and its sites are all different.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.simd.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import DOUBLE, FLOAT, Integer, Mask, Pointer, Real

# Lanes are moved so many at a time: a cache line of doubles.
_MAX_WIDTH = 8


def put_sites(fields: Sequence[Field], sites: NDArray[np.int64], values: np.ndarray) -> None:
    """Set `sites` (numbered within the block) from values[site][field][the first so many reals]."""
    dtype = values.dtype if values.dtype.kind == "f" else np.float64
    _move_sites(fields, sites, np.ascontiguousarray(values, dtype), inward=True)


def take_sites(
    fields: Sequence[Field], sites: NDArray[np.int64], dtype: DTypeLike = np.float64
) -> np.ndarray:
    """The inverse of `put_sites`. `dtype` may be of either precision and byte order."""
    # Lanes that are not wanted all go to a spare row.
    values = np.empty((len(sites) + 1, len(fields), fields[0].reals), dtype)
    _move_sites(fields, sites, values, inward=False)
    return values[:-1]


def _move_sites(
    fields: Sequence[Field], sites: NDArray[np.int64], values: np.ndarray, inward: bool
) -> None:
    if not len(sites):
        return
    layout = fields[0].lattice.layout
    width, places = min(layout.lanes, _MAX_WIDTH), layout.places[sites]
    group, within = np.divmod(places, width)
    first = group.min()
    is_touched = np.bincount(group - first) > 0
    groups = first + np.flatnonzero(is_touched)
    rows = np.full((len(groups), width), -1)
    rows[(np.cumsum(is_touched) - 1)[group - first], within] = np.arange(len(sites))
    is_wanted = (rows >= 0).astype(np.float32)
    slot, lane = np.divmod(groups * width, layout.lanes)
    starts = slot * fields[0].reals * layout.lanes + lane
    _, count, reals = values.shape
    records = np.where(rows < 0, len(values) - 1, rows) * count * reals
    native = values.view(values.dtype.newbyteorder("="))
    addresses = np.array([field.address for field in fields])
    in_double, swapped = fields[0].dtype == np.float64, not values.dtype.isnative
    move = _transpose(inward, layout.lanes, reals, in_double, swapped)
    move(addresses, count, starts, native, records, is_wanted, len(groups))()


def _joined(vectors: Sequence[Real]) -> Real:
    """End to end. Their number is a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first, second = _joined(vectors[: len(vectors) // 2]), _joined(vectors[len(vectors) // 2 :])
    return first.shuffled(second, range(2 * first.width))


@kernel
def _transpose(inward: bool, lanes: int, reals: int, in_double: bool, swapped: bool) -> Loop:
    """`starts` has the groups of lanes in the fields; `records` and `wanted` have each lane."""
    width, run = min(lanes, _MAX_WIDTH), 2 - reals % 2

    def put(slot: Pointer, sites: list[Pointer], is_wanted: Mask) -> None:
        for real in range(0, reals, run):
            runs = _joined([(site + real).load(run) for site in sites])
            runs = (runs.byte_swapped() if swapped else runs).to(slot.element)
            for k in range(run):
                target = slot + (real + k) * lanes
                new = runs.shuffled(runs, range(k, run * width, run))
                target.store(is_wanted.select(new, target.load(width)))

    def take(slot: Pointer, sites: list[Pointer], _is_wanted: Mask) -> None:
        values = [(slot + k * lanes).load(width).to(sites[0].element) for k in range(reals)]
        values = [value.byte_swapped() if swapped else value for value in values]
        for lane, site in enumerate(sites):
            for real in range(0, reals, run):
                pair = values[real].shuffled(values[real + run - 1], (lane, lane + width)[:run])
                (site + real).store(pair)

    @simd_step
    def move(n: Integer, group: Integer, later: Integer, *arrays: Pointer) -> None:
        addresses, starts, packed, records, wanted = arrays

        def places(group: Integer) -> tuple[Pointer, list[Pointer]]:
            field = (addresses + n).pointer(DOUBLE if in_double else FLOAT)
            rows = ((records + (group * width + lane)).integer() for lane in range(width))
            return field + (starts + group).integer(), [packed + (n * reals + r) for r in rows]

        slot, sites = places(later)
        for k in range(reals):
            (slot + k * lanes).prefetch(1)
        for site in sites:
            site.prefetch(reals)
        (put if inward else take)(*places(group), (wanted + group * width).load(width) > 0)

    def loop(
        addresses: Memory,
        fields: int,
        starts: Memory,
        packed: Memory,
        records: Memory,
        wanted: Memory,
        groups: int,
    ) -> None:
        for group in range(groups):
            later = min(group + 2, groups - 1)
            for n in range(fields):
                move((n, group, later, addresses, starts, packed, records, wanted))

    return loop
