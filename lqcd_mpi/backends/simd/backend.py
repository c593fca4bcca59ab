"""The processor as a device."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.backends.backend import Backend, Bound, Gain, Route, Storage, Stored, Variant
from lqcd_mpi.backends.simd import fourier, many_vectors
from lqcd_mpi.backends.simd.halo import route_of
from lqcd_mpi.backends.simd.launch import Header, SimdBound, Totals, Visits, compiled
from lqcd_mpi.backends.simd.lines import Pass
from lqcd_mpi.backends.simd.memory import HostArray, aligned_zeros
from lqcd_mpi.backends.simd.packing import move_sites
from lqcd_mpi.backends.simd.relay import Relay
from lqcd_mpi.codegen.compiler import Call, in_turn
from lqcd_mpi.codegen.host import vector_bytes
from lqcd_mpi.sites.kinds import Kind

# Fields that are made together lie so many reals apart, so as not to share the sets of a cache.
_STAGGER = 17 * 16


class Simd(Backend):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._visits = functools.cache(functools.partial(Visits, self.layout))
        self._totals = functools.cache(functools.partial(Totals, self.layout))
        self._relay = functools.cache(functools.partial(Relay, self.layout))
        self._header = functools.cache(self._new_header)
        self._axis = functools.cache(functools.partial(fourier.Axis, self))

    @staticmethod
    def lanes_wanted() -> int:
        return vector_bytes() // 4

    def zeros(self, kind: Kind, dtype: np.dtype[Any], count: int = 1) -> list[Storage]:
        layout = self.layout
        shape = len(layout.points), kind.reals, layout.lanes
        if count == 1:
            return [HostArray(aligned_zeros(shape, dtype), layout.slots)]
        size = shape[0] * shape[1] * shape[2]
        rows = aligned_zeros((count, size + _STAGGER), dtype)  # In one piece, it gets huge pages.
        return [HostArray(row[:size].reshape(shape), layout.slots) for row in rows]

    def table(self, numbers: NDArray[np.uint32]) -> Storage:
        return HostArray(numbers)

    def fill(self, field: Stored, reals: Sequence[float]) -> None:
        if any(reals):
            field.storage.body[...] = np.repeat(reals, self.layout.lanes).reshape(len(reals), -1)
        else:
            field.storage.body.fill(0)

    def copy(self, target: Stored, source: Stored) -> None:
        target.storage.body[...] = source.storage.body[:, : target.kind.reals]

    def to_host(self, field: Stored) -> np.ndarray:
        return field.storage.body.copy()

    def from_host(self, field: Stored, body: np.ndarray) -> None:
        field.storage.body[...] = body

    def gather(self, fields: Sequence[Stored], sites: NDArray[np.int64], out: np.ndarray) -> None:
        move_sites(self.layout, fields, sites, out, inward=False)

    def scatter(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], values: np.ndarray
    ) -> None:
        move_sites(self.layout, fields, sites, np.ascontiguousarray(values), inward=True)

    def route(self, field: Stored, mu: int, side: int, with_edges: bool) -> Route:
        return route_of(self.layout, field, mu, side, with_edges)

    def bind(
        self,
        function: Callable[..., Any],
        variant: Variant,
        words: list[int | float],
        parity: int | None,
    ) -> Bound:
        layout, visits = self.layout, self._visits(parity)
        if variant.is_by_parity and not visits.active:  # Whole slots have one parity: no mask.
            variant = variant._replace(is_by_parity=False)
        width = min(layout.lanes, self.most_lanes // 2 if variant.is_double else self.most_lanes)
        code = compiled(function, variant, layout.lanes, width)
        header, totals = self._header(parity, code.notes.sums, code.notes.has_divergence)
        stopwatch = self.stopwatch_of(code.name, variant)
        return SimdBound(code, [*header, *words], layout, (visits, totals), stopwatch)

    def _new_header(self, parity: int | None, sums: int, relays: bool) -> tuple[Header, Totals]:
        layout, totals = self.layout, self._totals(sums)
        header = Header(
            layout.neighbours.ctypes.data,
            totals.running.ctypes.data,
            layout.slots // layout.shape[3],
            self._visits(parity).active,
            *(self._relay().addresses if relays else (0, 0)),
        )
        return header, totals

    def wave_numbers(self, mu: int, is_open: bool = False) -> NDArray[np.int64]:
        return fourier.wave_numbers(self.layout, mu, is_open)

    def to_modes(self, field: Stored, mu: int) -> Call:
        return in_turn(*self._axis(mu, field.dtype, False).steps(Pass.FORWARD, field, field))

    def fourier_filter(
        self, directions: int, is_open: bool, gain: Gain, dtype: np.dtype[Any]
    ) -> Callable[[Stored, Stored], Call]:
        axes = [self._axis(mu, dtype, is_open) for mu in range(directions)]
        return fourier.Passes(self.layout, axes, is_open, gain, dtype).bind

    def gram(
        self, left: Sequence[Stored], rights: Sequence[Sequence[Stored]], is_symmetric: bool
    ) -> np.ndarray:
        with self.stopwatches["block products"]:
            return many_vectors.gram(left, rights, is_symmetric, self.most_lanes)

    def recombine(
        self, targets: Sequence[Stored], sources: Sequence[Stored], weights: np.ndarray
    ) -> None:
        with self.stopwatches["block combination"]:
            many_vectors.recombine(targets, sources, weights, self.most_lanes)
