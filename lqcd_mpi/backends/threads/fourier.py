"""Fourier modes, as a product with a dense matrix along each direction. Collective.

The mode that a site holds is that of its coordinate. Along a direction that ranks divide, their
blocks go round the ring, and each rank adds their parts to its own modes.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.backends.backend import Backend, Gain, Stored
from lqcd_mpi.backends.basis import Line
from lqcd_mpi.backends.threads.buffers import Buffer
from lqcd_mpi.backends.threads.device import WARP, Device
from lqcd_mpi.backends.threads.halo import new_message, shift_of
from lqcd_mpi.backends.threads.kernel import thread_kernel
from lqcd_mpi.backends.threads.moves import in_array, moving
from lqcd_mpi.backends.threads.tiles import TILE, combinations, whole_tiles
from lqcd_mpi.codegen.compiler import Call, in_turn
from lqcd_mpi.codegen.numbers import Integer, Pointer, zero_unless
from lqcd_mpi.sites.arguments import Constant
from lqcd_mpi.sites.layout import Layout
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# A thread has up to so many loads of a line under way at once.
_MOST_UNROLLED = 16


def _line(layout: Layout, mu: int, is_open: bool) -> Line:
    return Line(layout.extents[mu], 1, 1, 0, 1, is_open and mu == 3)


def wave_numbers(layout: Layout, mu: int, is_open: bool) -> NDArray[np.int64]:
    """|k_mu| of the mode at each [slot][lane]."""
    return _line(layout, mu, is_open).wave_numbers()[layout.coordinates(mu), 0]


@thread_kernel
def _transform_lines(
    thread: Integer,
    fields: tuple[Pointer, Pointer, Pointer | None],
    matrix: Pointer,
    geometry: tuple[Any, ...],
    adds: bool,
) -> None:
    """A thread has a tile of modes, of one real of one line. Nearby warps share their lines."""
    target, source, gains = fields
    starts, lines, offsets, length, tiles, lanes, unrolled = geometry
    warp = thread // WARP
    line, first_row = warp // tiles * WARP + thread % WARP, warp % tiles * TILE

    def transform() -> None:
        start = (starts + line).integer()

        def value_at(column: Integer) -> Any:
            return (source + (start + (offsets + column).integer())).load(1)

        modes = combinations(matrix + first_row * length, TILE, length, value_at, unrolled)
        rows = [start + (offsets + (first_row + n)).integer() for n in range(TILE)]
        if gains:
            places = (row // (ALGEBRA_REALS * lanes) * lanes + row % lanes for row in rows)
            modes = [m * (gains + place).load(1) for m, place in zip(modes, places, strict=True)]
        if adds:
            modes = [m + (target + row).load(1) for m, row in zip(modes, rows, strict=True)]
        for mode, row in zip(modes, rows, strict=True):
            (target + row).store(mode)

    zero_unless(line < lines, transform)


class Axis:
    """The transform along one direction, in one precision."""

    def __init__(
        self,
        backend: Backend,
        device: Device,
        mu: int,
        dtype: np.dtype[Any],
        is_open: bool,
    ) -> None:
        self._backend, self._device, self._mu, layout = backend, device, mu, backend.layout
        ranks, length, lanes = layout.grid[mu], layout.block[mu], layout.lanes
        self.size = layout.slots * lanes * ALGEBRA_REALS

        def first_reals(places: np.ndarray) -> np.ndarray:
            return places // lanes * lanes * ALGEBRA_REALS + places % lanes

        places = np.moveaxis(layout.places.reshape(layout.block[::-1]), 3 - mu, 0)
        rows = whole_tiles(length)
        offsets = first_reals(places[rows, 0, 0, 0])
        starts = np.sort(first_reals(places[0])[..., None] + np.arange(ALGEBRA_REALS) * lanes, None)
        tiles = len(rows) // TILE
        self._threads = math.ceil(len(starts) / WARP) * WARP * tiles
        unrolled = max(n for n in range(1, _MOST_UNROLLED + 1) if length % n == 0)
        self._geometry = (
            *(Buffer.of(device, starts, np.uint32), len(starts)),
            *(Buffer.of(device, offsets, np.uint32), length, tiles),
            *(Constant(lanes), Constant(unrolled)),
        )

        def part(whole: np.ndarray, ahead: int) -> Buffer:
            """As [tile][column][row], for the block of the rank that is so many steps ahead."""
            own, blocks = layout.position[mu], whole.reshape(ranks, length, ranks, length)
            block = blocks[own, rows, (own + ahead) % ranks]
            return Buffer.of(device, block.reshape(tiles, TILE, length).swapaxes(1, 2), dtype)

        matrix = _line(layout, mu, is_open).matrix()[..., 0]
        self._parts = [[part(whole, n) for n in range(ranks)] for whole in (matrix, matrix.T)]
        self._messages = [new_message(device, self.size, dtype) for _ in range(2 * (ranks > 1))]
        # Lines are read many times over, which would be slow in the host's memory.
        self._arrived = Buffer(device, self.size * (ranks > 1), dtype)

    def _copying(self, target: Buffer, source: Buffer) -> Call:
        sites = self.size // ALGEBRA_REALS
        return moving(in_array(target, 1, sites), in_array(source, 1, sites), sites, ALGEBRA_REALS)

    def steps(
        self, source: Buffer, target: Buffer, is_inverse: bool, gains: Buffer | None = None
    ) -> Iterator[Call]:
        """The calls that transform one buffer into another, and multiply by any `gains`."""
        if messages := self._messages:
            yield self._copying(messages[0], source)
        for step, part in enumerate(self._parts[is_inverse]):
            if step:
                yield functools.partial(self._pass_on, *messages)
                messages, source = messages[::-1], self._arrived
                yield self._copying(source, messages[0])
            arguments = (target, source, gains), part, self._geometry, step > 0
            yield _transform_lines(self._device, self._threads, *arguments)

    def in_place(self, field: Buffer, scratch: Buffer) -> Call:
        return in_turn(*self.steps(field, scratch, False), self._copying(field, scratch))

    def _pass_on(self, outgoing: Buffer, incoming: Buffer) -> None:
        torus = self._backend.torus
        with self._backend.stopwatches["transpose"]:
            self._device.wait()
            torus.wait(torus.prepare([shift_of(self._mu, 1, outgoing, incoming)])())


class Passes:
    """A filter in the precision of `scratch`. Its passes write to that and the target in turn."""

    def __init__(
        self, layout: Layout, axes: Sequence[Axis], is_open: bool, gain: Gain, scratch: Buffer
    ) -> None:
        own = np.ix_(
            *(np.arange(n) + at for n, at in zip(layout.block, layout.origin, strict=True))
        )
        k = [_line(layout, mu, is_open).wave_numbers()[own[mu].T, 0] for mu in range(len(axes))]
        gains = np.empty(len(layout.places), scratch.dtype)
        gains[layout.places.reshape(layout.block[::-1])] = gain(k)
        self._axes, self._scratch = axes, scratch
        self._gains = Buffer.of(scratch.device, gains, scratch.dtype)

    def bind(self, source: Stored, target: Stored) -> Call:
        calls, axes = list[Call](), self._axes
        buffers = [source.storage, *[self._scratch, target.storage] * len(axes)]
        for n, axis in enumerate([*axes, *axes]):
            gains = self._gains if n == len(axes) - 1 else None
            calls += axis.steps(buffers[n], buffers[n + 1], n >= len(axes), gains)
        return in_turn(*calls)
