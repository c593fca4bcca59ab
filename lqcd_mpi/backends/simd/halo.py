"""Copies between the faces of a field and the messages that carry them."""

import numpy as np

from lqcd_mpi.backends.backend import Route, Stored
from lqcd_mpi.codegen.compiler import Call, Loop, Memory, kernel, simd_step
from lqcd_mpi.codegen.numbers import Integer, Pointer
from lqcd_mpi.parallel import Shift
from lqcd_mpi.sites.layout import Layout


def route_of(layout: Layout, field: Stored, mu: int, side: int, with_edges: bool) -> Route:
    """The way of one face of one field.

    Where lanes halve the direction, only half of them border another rank. The other half of
    each ghost slot is our own opposite face. Otherwise, slots that lie in one piece need no copy.
    """
    data, slot_size = field.storage.data, field.kind.reals * layout.lanes
    ghosts, face = (slots * slot_size for slots in layout.face(mu, side, with_edges))
    bit = layout.lane_bit[mu]
    near, far = (0, bit) if side > 0 else (bit, 0)
    run, stride = bit or layout.lanes, 2 * bit or layout.lanes
    repeats = slot_size // stride
    packed = np.arange(len(ghosts)) * repeats * run

    def copy(*target_and_source: np.ndarray | int) -> Call:
        return _copy_runs(run)(*target_and_source, len(ghosts), repeats)

    def in_place(starts: np.ndarray) -> np.ndarray | None:
        if bit or (np.diff(starts) != slot_size).any():
            return None
        return data.ravel()[starts[0] : starts[-1] + slot_size]

    packing, unpacking = [], []
    if (outgoing := in_place(face)) is None:
        outgoing = np.empty(len(ghosts) * repeats * run, field.dtype)
        packing.append(copy(outgoing, packed, run, data, face + near, stride))
    if (incoming := in_place(ghosts)) is None:
        incoming = np.empty_like(outgoing)
        unpacking.append(copy(data, ghosts + far, stride, incoming, packed, run))
    if bit:
        packing.append(copy(data, ghosts + near, stride, data, face + far, stride))
    return Route(packing, Shift(mu, side, outgoing, incoming), unpacking)


@kernel
def _copy_runs(run: int) -> Loop:
    """For each pair of starts, copy `repeats` runs of `run` numbers, each a stride apart."""

    @simd_step
    def move(target: Pointer, to: Integer, source: Pointer, at: Integer) -> None:
        (target + to).store((source + at).load(run))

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
