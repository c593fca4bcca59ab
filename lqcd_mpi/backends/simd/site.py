"""A site of the SIMD back end: one slot, with a site of each sub-block in its lanes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from lqcd_mpi.codegen.host import has_feature
from lqcd_mpi.codegen.numbers import Integer, Mask, Pointer, Real, unless_zero
from lqcd_mpi.codegen.registers import are_scarce, reread
from lqcd_mpi.sites.kinds import ALGEBRA
from lqcd_mpi.sites.layout import FLIP_BITS
from lqcd_mpi.sites.site import FieldView, Site


@dataclass(frozen=True, kw_only=True)
class SimdSite(Site):
    """`width` lanes of one slot, from `first_lane` on. Only the `active` ones are written to.

    upcoming: the slot that will stand in this one's place next, for prefetching.
    flip: how the lanes are permuted, where a step has wrapped round a sub-block.
    relay, rings: the table and the memory of a `Relay`.
    """

    first_lane: Integer
    upcoming: Integer | None
    relay: Pointer
    rings: Pointer
    flip: Integer | None = None
    active: Mask | None = None

    def stepped(self, column: Integer | int) -> Self:
        def entry(slot: Integer) -> Integer:
            return (self.neighbours + (slot * 8 + column)).integer()

        flip = (entry(self.slot) & (2**FLIP_BITS - 1)) ^ (self.flip or 0)
        later = self.upcoming and entry(self.upcoming) >> FLIP_BITS
        return replace(self, slot=entry(self.slot) >> FLIP_BITS, upcoming=later, flip=flip)

    def without_prefetch(self) -> Self:
        return replace(self, upcoming=None)

    def _address_in(self, field: FieldView) -> Pointer:
        lane = self.first_lane
        if self.flip is not None:
            lane ^= self.flip & (self.lanes - self.width)
        return field.start + (self.slot * (field.kind.reals * self.lanes) + lane)

    def _prefetch(self, field: FieldView, count: int) -> None:
        """Each visit to a slot fetches its share of the next."""
        if self.upcoming:
            share = self.upcoming * (field.kind.reals * self.lanes) + self.first_lane * count
            (field.start + share).prefetch(count * self.width)

    def read(self, field: FieldView, count: int) -> list[Real]:
        address, lanes, width = self._address_in(field), self.lanes, self.width
        is_as_stored = address.element == self.precision
        is_crowded = are_scarce(self.precision, width) or (
            field.is_large and has_feature("avx512f")
        )
        if field.is_factor and is_as_stored and is_crowded:
            self._prefetch(field, count)
            return reread(address, range(0, count * lanes, lanes), width, self.flip)
        values = [(address + n * lanes).load(width) for n in range(count)]
        self._prefetch(field, count)
        if flip := self.flip:
            values = unless_zero(flip, values, lambda reals: [one.flipped(flip) for one in reals])
        return [value.to(self.precision) for value in values]

    def write(self, field: FieldView, values: Sequence[Real]) -> None:
        if self.active is not None:
            pairs = zip(values, self.read(field, len(values)), strict=True)
            values = [self.active.select(new, old) for new, old in pairs]
        address = self._address_in(field)
        self._prefetch(field, len(values))
        for n, value in enumerate(values):
            (address + n * self.lanes).store(value)

    def _cell(self, mu: Integer) -> tuple[Self, Integer]:
        """This site's place in the relay's rings, and 1 if no neighbour left a current there."""
        entry = (self.relay + (self.slot * 4 + mu)).integer()
        return replace(self.without_prefetch(), slot=entry >> 1), entry & 1

    def current_from_behind(self, mu: Integer, work_out: Callable[[], list[Real]]) -> list[Real]:
        cell, is_missing = self._cell(mu)
        left_there = cell.read(FieldView(self.rings, ALGEBRA), ALGEBRA.reals)
        return unless_zero(is_missing, left_there, lambda _: work_out())

    def hand_on_current(self, mu: Integer, arriving: Sequence[Real]) -> None:
        self._cell(mu)[0].write(FieldView(self.rings, ALGEBRA), arriving)
