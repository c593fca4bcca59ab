"""Runs a site kernel as a loop over slots, on SIMD vectors."""

from __future__ import annotations

import array
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.backends.backend import Bound, Stopwatch, Travelling, Variant
from lqcd_mpi.backends.simd.memory import aligned_zeros
from lqcd_mpi.backends.simd.site import SimdSite
from lqcd_mpi.codegen.compiler import Loop, MachineCode, Memory, kernel, traced_code
from lqcd_mpi.codegen.numbers import DOUBLE, FLOAT, INT32, INT64, Integer, Pointer, constant, repeat
from lqcd_mpi.sites.arguments import trace_at
from lqcd_mpi.sites.kinds import SCALAR
from lqcd_mpi.sites.layout import Layout
from lqcd_mpi.sites.site import FieldView
from lqcd_mpi.sites.trace import Trace


class Header(NamedTuple):
    """The words that come before a kernel's own arguments."""

    neighbours: Any
    totals: Any
    slots_a_slice: Any
    active: Any
    relay: Any
    rings: Any


@functools.cache
def compiled(function: Callable[..., Any], variant: Variant, lanes: int, width: int) -> MachineCode:
    """A kernel's machine code, which takes its words, a list of slots and their number.

    Its notes are its Trace.
    """
    precision, trace = DOUBLE if variant.is_double else FLOAT, Trace()

    def visit(words: Pointer, slot: Integer, upcoming: Integer, lane: Integer) -> None:
        header = Header(*(words + n for n in range(len(Header._fields))))
        x = SimdSite(
            slot=slot,
            lanes=lanes,
            width=width,
            precision=precision,
            neighbours=header.neighbours.pointer(INT32),
            trace=trace,
            first_lane=lane,
            upcoming=upcoming,
            relay=header.relay.pointer(INT32),
            rings=header.rings.pointer(precision),
        )
        totals, time = header.totals.pointer(DOUBLE), slot // header.slots_a_slice.integer()
        if variant.is_by_parity:
            x = replace(x, active=FieldView(header.active.pointer(DOUBLE), SCALAR).load(x)[0] > 0)
        terms = trace_at(x, function, variant.arguments, words + len(header))
        for n, term in enumerate(terms):
            total = totals + ((time * len(terms) + n) * lanes + lane)
            old, new = (
                total.load(width),
                (x.active.select(term, 0) if x.active else term).to(DOUBLE),
            )
            total.store(new.at_least(old) if trace.are_maxima else old + new)

    def write(words_at: Integer, slots_at: Integer, count: Integer) -> Trace:
        words, slots = Pointer.at(words_at, INT64), Pointer.at(slots_at, INT64)
        # A register holds half as many doubles as a slot has lanes.
        parts = constant(count.builder, lanes // width)

        def visit_slot(n: Integer) -> None:
            slot, upcoming = (slots + n).integer(), (slots + n + 1).integer()
            repeat(parts, lambda part: visit(words, slot, upcoming, part * width))

        repeat(count, visit_slot)
        return trace

    return traced_code(function, ("simd", variant, lanes, width), 3, write)


@kernel
def _add_up() -> Loop:
    def loop(result: Memory, totals: Memory, slices: int, sums: int, lanes: int) -> None:
        for n in range(sums):
            total = 0.0
            for row in range(n, slices * sums, sums):
                for lane in range(lanes):
                    total += totals[row * lanes + lane]
            result[n] = total

    return loop


class _Run:
    """Slots to visit in order. The last one stands twice, as its own `upcoming` slot."""

    def __init__(self, slots: np.ndarray) -> None:
        self._slots = np.append(slots, slots[-1:]).astype(np.int64)
        self.words = self._slots.ctypes.data, len(slots)


class Visits:
    """The slots of one parity, or all: together, and split by whether they need ghosts.

    Those that need none come in a few runs, between which the messages are moved on.
    """

    def __init__(self, layout: Layout, parity: int | None) -> None:
        inner, outer = layout.schedule(parity)
        self.everywhere, self.outer = _Run(np.sort(np.append(inner, outer))), _Run(outer)
        runs = np.array_split(inner, min(1 + len(inner) // 256, 4))
        self.inner = [_Run(run) for run in runs if len(run)]
        self.active = 0
        if parity is not None and layout.mixes_parities:
            self._mask = aligned_zeros((layout.slots, layout.lanes), np.float64)
            self._mask[...] = layout.parities() == parity
            self.active = self._mask.ctypes.data


class Totals:
    """Running sums, as [time within a sub-block][sum][lane]."""

    def __init__(self, layout: Layout, sums: int) -> None:
        self.running = aligned_zeros((layout.shape[3], sums, layout.lanes), np.float64)
        self.result = np.zeros(sums)
        self.add_up = _add_up()(self.result, self.running, *self.running.shape)


class SimdBound(Bound):
    def __init__(
        self,
        code: MachineCode,
        words: list[int | float],
        layout: Layout,
        plan: tuple[Visits, Totals],
        stopwatch: Stopwatch,
    ) -> None:
        """`words` begin with the Header."""
        self.trace, self._layout, self._stopwatch = code.notes, layout, stopwatch
        self._visits, self._totals = plan
        self._words = array.array("Q", [word if isinstance(word, int) else 0 for word in words])
        self._reals = memoryview(self._words).cast("B").cast("d")[len(Header._fields) :]
        self._run = functools.partial(code.call, self._words.buffer_info()[0])

    def set_real(self, word: int, value: float) -> None:
        self._reals[word] = value

    def run(self, halos: Travelling | None) -> None:
        remaining = self._visits.everywhere
        if self.trace.sums:
            self._totals.running.fill(0)
        if halos:
            for some in self._visits.inner:
                halos.nudge()
                with self._stopwatch:
                    self._run(*some.words)
            halos.finish()
            remaining = self._visits.outer
        with self._stopwatch:
            self._run(*remaining.words)

    def totals(self) -> np.ndarray:
        self._totals.add_up()
        return self._totals.result

    def totals_by_slice(self) -> np.ndarray:
        return self._layout.by_slice(self._totals.running, self.trace.are_maxima)
