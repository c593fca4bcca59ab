"""Non-blocking exchange of ghost sites. Collective."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.layout import Layout
from lqcd_mpi.simd.compiler import Call, Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import Integer, Pointer

# Each a field, a direction, and the side (+1 or -1) whose ghosts are wanted.
Faces: TypeAlias = Sequence[tuple[Field, int, int]]


def faces(*fields: Field, directions: Iterable[int] = range(4)) -> Faces:
    return [(field, mu, side) for mu in directions for field in fields for side in (1, -1)]


def incoming_links(links: Links) -> Faces:
    """What U_mu(x - mu) needs."""
    return [(link, mu, -1) for mu, link in enumerate(links)]


class Exchange:
    """Starts sending when made. The ghosts are valid after `finish`."""

    def __init__(self, wanted: Faces, edges: bool = False) -> None:
        lattice = self._lattice = wanted[0][0].lattice
        self._requests: list[Any] = []
        self._unpack: list[Call] = []
        if not lattice.layout.divided:
            return
        with lattice.timed("halo"):
            for field, mu, side in wanted:
                if mu in lattice.layout.divided:
                    key = mu, side, edges
                    if key not in field.routes:
                        field.routes[key] = _Route(field, *key)
                    route = field.routes[key]
                    if route.pack:
                        route.pack()
                    self._requests += lattice.torus.start_shift(mu, side, *route.messages)
                    if route.unpack:
                        self._unpack.append(route.unpack)
                    if route.keep:
                        route.keep()

    def nudge(self) -> None:
        """Most MPI libraries move a long message on only while they are being called."""
        self._lattice.torus.nudge(self._requests)

    def finish(self) -> None:
        if self._requests:
            with self._lattice.timed("halo"):
                self._lattice.torus.wait(self._requests)
                for unpack in self._unpack:
                    unpack()


def exchange_with_edges(*fields: Field) -> None:
    """Also fill the ghosts at x + mu - nu, by passing each direction's ghosts on in the next."""
    for mu in range(4):
        Exchange(faces(*fields, directions=[mu]), edges=True).finish()


class _Route:
    """Copies between one face and its message.

    Where lanes halve the direction, only half of them border another rank. The other half of
    each ghost slot is our own opposite face. Otherwise, slots that lie in one piece need no copy.
    """

    def __init__(self, field: Field, mu: int, side: int, edges: bool) -> None:
        layout = field.lattice.layout
        slot_size = field.reals * layout.lanes
        ghosts, face = (slots * slot_size for slots in _face_slots(layout, mu, side, edges))
        bit = layout.lane_bit[mu]
        near, far = (0, bit) if side > 0 else (bit, 0)
        run, stride = bit or layout.lanes, 2 * bit or layout.lanes
        repeats = slot_size // stride
        packed = np.arange(len(ghosts)) * repeats * run
        outgoing, incoming = np.empty((2, len(ghosts) * repeats * run), field.dtype)

        def copy(*target_and_source: np.ndarray | int) -> Call:
            return _copy_runs(run)(*target_and_source, len(ghosts), repeats)

        def in_place(starts: np.ndarray) -> np.ndarray | None:
            if bit or (np.diff(starts) != slot_size).any():
                return None
            return field.data.ravel()[starts[0] : starts[-1] + slot_size]

        self.messages: list[Any] = [in_place(face), in_place(ghosts)]
        self.pack = self.unpack = self.keep = None
        if self.messages[0] is None:
            self.messages[0] = outgoing
            self.pack = copy(outgoing, packed, run, field.data, face + near, stride)
        if self.messages[1] is None:
            self.messages[1] = incoming
            self.unpack = copy(field.data, ghosts + far, stride, incoming, packed, run)
        if bit:
            self.keep = copy(field.data, ghosts + near, stride, field.data, face + far, stride)


@functools.cache
def _face_slots(layout: Layout, mu: int, side: int, edges: bool) -> tuple[np.ndarray, ...]:
    """The ghosts on one side, and the slots on the opposite face that match them."""
    points, length = layout.points, layout.shape[mu]
    outside = (points < 0) | (points >= layout.shape)
    excluded = outside[:, mu + 1 :] if edges else np.delete(outside, mu, axis=1)
    ghosts = np.flatnonzero((points[:, mu] == (length if side > 0 else -1)) & ~excluded.any(axis=1))
    opposite = points[ghosts]
    opposite[:, mu] %= length
    return ghosts, layout.slot_at(opposite)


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
