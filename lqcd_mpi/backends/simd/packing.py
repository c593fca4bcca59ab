"""Moves sites between fields and arrays that have each site in one piece. Not collective.

The fields of one call are alike in size and precision, and its sites are all different.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.backends.backend import Stored
from lqcd_mpi.codegen.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.codegen.numbers import DOUBLE, FLOAT, Integer, Mask, Pointer, Real
from lqcd_mpi.sites.layout import Layout

# Lanes are moved so many at a time: a cache line of doubles.
_MAX_WIDTH = 8
# Plans for more sites than this are not worth their memory.
_LONGEST_KEPT = 2**16


class _Plan(NamedTuple):
    """The groups of lanes that hold some sites: each one's slot, first lane, and sites.

    `rows` has each lane's place among the sites, or -1 where it `is_wanted` by none.
    """

    slot: np.ndarray
    lane: np.ndarray
    rows: np.ndarray
    is_wanted: np.ndarray


def _plan_of(layout: Layout, sites: NDArray[np.int64]) -> _Plan:
    width, places = min(layout.lanes, _MAX_WIDTH), layout.places[sites]
    group, within = np.divmod(places, width)
    first = group.min()
    is_touched = np.bincount(group - first) > 0
    groups = first + np.flatnonzero(is_touched)
    rows = np.full((len(groups), width), -1)
    rows[(np.cumsum(is_touched) - 1)[group - first], within] = np.arange(len(places))
    slot, lane = np.divmod(groups * width, layout.lanes)
    return _Plan(slot, lane, rows, (rows >= 0).astype(np.float32))


@functools.lru_cache(maxsize=4)
def _kept_plan(layout: Layout, sites: bytes) -> _Plan:
    """The same sites, such as a time slice, are often moved for one field after another."""
    return _plan_of(layout, np.frombuffer(sites, np.int64))


def move_sites(
    layout: Layout,
    fields: Sequence[Stored],
    sites: NDArray[np.int64],
    values: np.ndarray,
    inward: bool,
) -> None:
    """Copies between the fields and values[site][field][real], which is in one piece."""
    if not len(sites):
        return
    slot, lane, rows, is_wanted = (
        _kept_plan(layout, np.asarray(sites, np.int64).tobytes())
        if len(sites) <= _LONGEST_KEPT
        else _plan_of(layout, sites)
    )
    starts = slot * fields[0].kind.reals * layout.lanes + lane
    _, count, reals = values.shape
    # The lanes that are not wanted all share a spare record, which is addressed as if in `values`.
    spare = np.empty(count * reals, values.dtype)
    to_spare = (spare.ctypes.data - values.ctypes.data) // values.itemsize
    records = np.where(rows < 0, to_spare, rows * (count * reals))
    native = values.view(values.dtype.newbyteorder("="))
    addresses = np.array([field.storage.address for field in fields])
    in_double, swapped = fields[0].dtype == np.float64, not values.dtype.isnative
    move = _transpose(inward, layout.lanes, reals, in_double, swapped)
    move(addresses, count, starts, native, records, is_wanted, len(rows))()


def _joined(vectors: Sequence[Real]) -> Real:
    """The vectors end to end, as one. Their number must be a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first, second = _joined(vectors[: len(vectors) // 2]), _joined(vectors[len(vectors) // 2 :])
    return first.shuffled(second, range(2 * first.width))


@kernel
def _transpose(inward: bool, lanes: int, reals: int, in_double: bool, swapped: bool) -> Loop:
    """The loop that turns lanes into records, or back.

    `starts` has the groups of lanes in the fields; `records` and `wanted` have each lane.
    """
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
