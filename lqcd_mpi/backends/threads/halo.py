"""Messages between the devices of ranks, and the halos that travel in them."""

import os
from typing import Any

import numpy as np

from lqcd_mpi.backends.backend import Route, Stored
from lqcd_mpi.backends.threads.buffers import Buffer, Pinned
from lqcd_mpi.backends.threads.device import Device
from lqcd_mpi.backends.threads.moves import in_array, in_field, moving
from lqcd_mpi.checks import one_of
from lqcd_mpi.parallel import Shift
from lqcd_mpi.sites.layout import Layout

# An MPI library that cannot take a device's address crashes on one, and few will say beforehand.
DIRECT_SWITCH = "LQCD_MPI_GPU_DIRECT"


def is_direct() -> bool:
    """Whether MPI is to get the addresses of a device's own memory."""
    return one_of(os.environ.get(DIRECT_SWITCH) or "0", DIRECT_SWITCH, ("0", "1")) == "1"


def new_message(device: Device, count: int, dtype: np.dtype[Any]) -> Buffer:
    """A buffer that both kernels and MPI can reach."""
    return (Buffer if is_direct() else Pinned)(device, count, dtype)


def shift_of(mu: int, side: int, *messages: Buffer) -> Shift:
    """The outgoing and the incoming message for MPI. It may have them after the device's `wait`."""
    return Shift(mu, side, *(one.values if isinstance(one, Pinned) else one for one in messages))


class Face:
    """The places of the sites that fill the ghosts on one side, and of those ghosts.

    Where lanes halve the direction, only half of them border another rank. The other half of each
    ghost slot is our own opposite face: `kept` has those ghosts, and the sites that they copy.
    """

    def __init__(self, device: Device, layout: Layout, mu: int, side: int, edges: bool) -> None:
        ghosts, face = layout.face(mu, side, edges)
        bit, lanes = layout.lane_bit[mu], np.arange(layout.lanes)
        near = lanes[lanes & bit == (0 if side > 0 else bit)]

        def places(slots: np.ndarray, of_lanes: np.ndarray) -> Buffer:
            return Buffer.of(device, slots[:, None] * len(lanes) + of_lanes, np.uint32)

        self.mu, self.side = mu, side
        self.sent, self.received = places(face, near), places(ghosts, near ^ bit)
        self.kept = [places(ghosts, near), places(face, near ^ bit)] if bit else []


def route_of(layout: Layout, field: Stored, face: Face) -> Route:
    """The way of one face of one field. Its messages are [real][site]."""
    count, reals = face.sent.count, field.kind.reals
    messages = [new_message(face.sent.device, count * reals, field.dtype) for _ in "io"]
    outgoing, incoming = (in_array(message, 1, count) for message in messages)
    sent, received, *kept = (
        in_field(field, layout.lanes, places) for places in (face.sent, face.received, *face.kept)
    )
    packing = [moving(outgoing, sent, count, reals)]
    if kept:
        packing.append(moving(kept[0], kept[1], count, reals))
    unpacking = [moving(received, incoming, count, reals)]
    return Route(packing, shift_of(face.mu, face.side, *messages), unpacking)
