"""Non-blocking exchange of ghost sites. Collective."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field, Links, copy_runs
from lqcd_mpi.lattice.layout import Layout

# A field, a direction, and the side (+1 or -1) whose ghosts are wanted.
Face: TypeAlias = tuple[Field, int, int]


def faces(*fields: Field, directions: Iterable[int] = range(4)) -> list[Face]:
    return [(field, mu, side) for mu in directions for field in fields for side in (1, -1)]


def incoming_links(links: Links) -> list[Face]:
    """What U_mu(x - mu) needs."""
    return [(link, mu, -1) for mu, link in enumerate(links)]


class Exchange:
    """Starts sending when made. The ghosts are valid after `finish`."""

    def __init__(self, wanted: Sequence[Face], edges: bool = False) -> None:
        self._requests: list[Any] = []
        self._pending: list[tuple[_Route, Field, NDArray[Any], NDArray[Any]]] = []
        for tag, (field, mu, side) in enumerate(wanted):
            lattice = self._lattice = field.lattice
            if mu in lattice.layout.divided:
                with lattice.timed("halo"):
                    route = _route(lattice.layout, mu, side, field.reals, edges)
                    outgoing = route.pack(field)
                    incoming = np.empty_like(outgoing)
                    self._requests += lattice.torus.start_shift(mu, side, outgoing, incoming, tag)
                    self._pending.append((route, field, outgoing, incoming))

    def finish(self) -> None:
        if self._pending:
            with self._lattice.timed("halo"):
                self._lattice.torus.wait(self._requests)
                for route, field, _, incoming in self._pending:
                    route.unpack(field, incoming)


def exchange_with_edges(*fields: Field) -> None:
    """Also fill the ghosts at x + mu - nu, by passing each direction's ghosts on in the next."""
    for mu in range(4):
        Exchange(faces(*fields, directions=[mu]), edges=True).finish()


class _Route:
    """Copies between one face and its message.

    Where lanes halve the direction, only half of them border another rank. The other half of
    each ghost slot is our own opposite face.
    """

    def __init__(self, layout: Layout, mu: int, side: int, reals: int, edges: bool) -> None:
        points, length = layout.points, layout.shape[mu]
        outside = (points < 0) | (points >= layout.shape)
        excluded = outside[:, mu + 1 :] if edges else np.delete(outside, mu, axis=1)
        ghosts = np.flatnonzero((points[:, mu] == (length if side > 0 else -1)) & ~excluded.any(1))
        opposite = points[ghosts]
        opposite[:, mu] %= length
        bit, slot_size = layout.lane_bit[mu], reals * layout.lanes
        near, far = (0, bit) if side > 0 else (bit, 0)
        self._run = bit or layout.lanes
        self._stride = 2 * bit or layout.lanes
        self._repeats = slot_size // self._stride
        face = layout.slot_at(opposite) * slot_size
        self._sent, self._received = face + near, ghosts * slot_size + far
        self._kept = (ghosts * slot_size + near, face + far) if bit else None
        self._packed = np.arange(len(ghosts)) * self._repeats * self._run

    def _copy(self, *ends: NDArray[Any] | int) -> None:
        copy_runs(self._run)(*ends, len(self._packed), self._repeats)

    def pack(self, field: Field) -> NDArray[Any]:
        message = np.empty(len(self._packed) * self._repeats * self._run, field.dtype)
        self._copy(message, self._packed, self._run, field.data, self._sent, self._stride)
        return message

    def unpack(self, field: Field, message: NDArray[Any]) -> None:
        self._copy(field.data, self._received, self._stride, message, self._packed, self._run)
        if self._kept:
            ghost, own = self._kept
            self._copy(field.data, ghost, self._stride, field.data, own, self._stride)


_route = functools.cache(_Route)
