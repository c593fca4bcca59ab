"""The back end with a thread for each site. A subclass names the device."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.backends.backend import (
    Backend,
    Bound,
    Condensing,
    Gain,
    Route,
    Storage,
    Stored,
    Variant,
)
from lqcd_mpi.backends.threads import fourier
from lqcd_mpi.backends.threads.buffers import Borrowed, Buffer
from lqcd_mpi.backends.threads.condensing import condensed
from lqcd_mpi.backends.threads.device import Device
from lqcd_mpi.backends.threads.halo import Face, is_direct, route_of
from lqcd_mpi.backends.threads.launch import ThreadBound, recipe_of
from lqcd_mpi.backends.threads.many_vectors import ManyVectors
from lqcd_mpi.backends.threads.moves import Sites, in_array, in_field, moving
from lqcd_mpi.backends.threads.visits import BlockVisits, Visits
from lqcd_mpi.codegen.compiler import Call
from lqcd_mpi.parallel import Ranks
from lqcd_mpi.sites.kinds import Kind
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

# So many neighbouring threads read 64 or 128 adjacent bytes.
_LANES = 16
# Sites go to and from the host so many at a time, to bound the memory that they take on the way.
_PIECE = 2**16


class Threads(Backend):
    is_apart, sites_to_fill = True, 2**18

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        layout, device = self.layout, self.open_device()
        self._device, self._sites = device, layout.slots * layout.lanes
        self._neighbours = Buffer.of(device, layout.neighbours, np.uint32)
        self._visits = functools.cache(lambda kind, parity: kind(device, layout, parity))
        self._face = functools.cache(functools.partial(Face, device, layout))
        self._axis = functools.cache(functools.partial(fourier.Axis, self, device))
        size = self._sites * ALGEBRA_REALS
        self._scratch = functools.cache(functools.partial(Buffer, device, size))
        self._many_vectors = ManyVectors(device, size)

    @staticmethod
    @abstractmethod
    def open_device() -> Device:
        """The one device of this process."""

    @classmethod
    def prepare(cls, ranks: Ranks) -> None:
        with ranks.together():
            is_direct()

    def wait(self) -> None:
        self._device.wait()

    @staticmethod
    def lanes_wanted() -> int:
        return _LANES

    def zeros(self, kind: Kind, dtype: np.dtype[Any], count: int = 1) -> list[Storage]:
        """The ghosts start as NaN, so that one which is read before it is filled shows."""
        size = len(self.layout.points) * kind.reals * self.layout.lanes
        buffers = [Buffer(self._device, size, dtype) for _ in range(count)]
        for buffer in buffers:
            buffer.set_bytes(0, stop=self._sites * kind.reals)
            buffer.set_bytes(255, start=self._sites * kind.reals)
        return [*buffers]

    def table(self, numbers: NDArray[np.uint32]) -> Storage:
        return Buffer.of(self._device, numbers, np.uint32)

    def _in(self, field: Stored, places: Buffer | None = None) -> Sites:
        return in_field(field, self.layout.lanes, places)

    def places_of(self, sites: NDArray[np.int64]) -> Buffer:
        return Buffer.of(self._device, self.layout.places[sites], np.uint32)

    def fill(self, field: Stored, reals: Sequence[float]) -> None:
        if any(reals):
            one_site = in_array(Buffer.of(self._device, reals, field.dtype), 0, 1)
            moving(self._in(field), one_site, self._sites, len(reals))()
        else:
            field.storage.set_bytes(0, stop=self._sites * field.kind.reals)

    def copy(self, target: Stored, source: Stored) -> None:
        moving(self._in(target), self._in(source), self._sites, target.kind.reals)()

    def to_host(self, field: Stored) -> np.ndarray:
        shape = self.layout.slots, field.kind.reals, self.layout.lanes
        return field.storage.download(np.empty(shape, field.dtype))

    def from_host(self, field: Stored, body: np.ndarray) -> None:
        shape = self.layout.slots, field.kind.reals, self.layout.lanes
        field.storage.upload(np.broadcast_to(body, shape))

    def _pieces(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], values: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Buffer, list[tuple[Sites, Sites]]]]:
        """Each piece of values[site][field][real], with room for it on the device.

        The list has, for each field, where the sites are in it and in that room.
        """
        native, reals = values.view(values.dtype.newbyteorder("=")), values.shape[2]
        for start in range(0, len(sites), _PIECE):
            piece, places = native[start:][:_PIECE], self.places_of(sites[start:][:_PIECE])
            room = Buffer(self._device, piece.size, piece.dtype)
            rows = functools.partial(in_array, room, len(fields) * reals, 1)
            ends = [
                (self._in(field, places), rows(n * reals, not values.dtype.isnative))
                for n, field in enumerate(fields)
            ]
            yield piece, room, ends

    def gather(self, fields: Sequence[Stored], sites: NDArray[np.int64], out: np.ndarray) -> None:
        for piece, room, ends in self._pieces(fields, sites, out):
            for field, rows in ends:
                moving(rows, field, len(piece), out.shape[2])()
            room.download(piece)

    def scatter(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], values: np.ndarray
    ) -> None:
        for piece, room, ends in self._pieces(fields, sites, values):
            room.upload(piece)
            for field, rows in ends:
                moving(field, rows, len(piece), values.shape[2])()

    def move_on_device(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], address: int, inward: bool
    ) -> None:
        places, reals = self.places_of(sites), fields[0].kind.reals
        array = Borrowed(self._device, len(sites) * len(fields) * reals, address)
        for n, field in enumerate(fields):
            ends = self._in(field, places), in_array(array, len(fields) * reals, 1, n * reals)
            moving(ends[not inward], ends[inward], len(sites), reals)()
        self._device.wait()  # Its owner may use the array in any stream.

    def copy_sites(
        self,
        target: Stored,
        sites: NDArray[np.int64],
        origin: Self,
        source: Stored,
        source_sites: NDArray[np.int64],
    ) -> None:
        there = in_field(source, origin.layout.lanes, origin.places_of(source_sites))
        moving(self._in(target, self.places_of(sites)), there, len(sites), source.kind.reals)()

    def condensed(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], how: Condensing
    ) -> np.ndarray:
        return condensed(fields, self.layout.lanes, self.layout.places[sites], how)

    def route(self, field: Stored, mu: int, side: int, with_edges: bool) -> Route:
        return route_of(self.layout, field, self._face(mu, side, with_edges))

    def bind(
        self,
        function: Callable[..., Any],
        variant: Variant,
        words: list[int | float],
        parity: int | None,
    ) -> Bound:
        code = self._device.code_of(recipe_of(function, variant, self.layout.lanes, len(words)))
        visits = self._visits(BlockVisits if code.notes.has_block_sum else Visits, parity)
        stopwatches = self.stopwatch_of(code.name, variant), self.stopwatches["totals"]
        return ThreadBound(code, words, self.layout, (visits, self._neighbours), stopwatches)

    def wave_numbers(self, mu: int, is_open: bool = False) -> NDArray[np.int64]:
        return fourier.wave_numbers(self.layout, mu, is_open)

    def to_modes(self, field: Stored, mu: int) -> Call:
        return self._axis(mu, field.dtype, False).in_place(
            field.storage, self._scratch(field.dtype)
        )

    def fourier_filter(
        self, directions: int, is_open: bool, gain: Gain, dtype: np.dtype[Any]
    ) -> Callable[[Stored, Stored], Call]:
        axes = [self._axis(mu, dtype, is_open) for mu in range(directions)]
        return fourier.Passes(self.layout, axes, is_open, gain, self._scratch(dtype)).bind

    def gram(
        self, left: Sequence[Stored], rights: Sequence[Sequence[Stored]], is_symmetric: bool
    ) -> np.ndarray:
        return self._many_vectors.gram(left, rights)

    def recombine(
        self, targets: Sequence[Stored], sources: Sequence[Stored], weights: np.ndarray
    ) -> None:
        self._many_vectors.recombine(targets, sources, weights)
