"""What the body of a site kernel sees: a site, and the fields at it and at its neighbours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

from lqcd_mpi.codegen.formulas import Formula, combined
from lqcd_mpi.codegen.numbers import Integer, Mask, Pointer, Real, formula_of, iterate, unless_zero
from lqcd_mpi.sites.kinds import ALGEBRA, MATRIX, PACKED_ALGEBRA, SU3, Kind
from lqcd_mpi.sites.trace import Trace
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, Algebra, Matrix

Sums: TypeAlias = Sequence[Real]
# In a table of blocks, so many low bits give a site's place within its block.
PLACE_BITS = 4


class Maxima(list[Real]):
    """A kernel returns these, none negative, to get their greatest values and not their sums."""


class Current(NamedTuple):
    """On a link: what leaves its tail, numbers to add up, and what else reaches its head."""

    leaving: Algebra
    extras: Sums = ()
    arriving: Algebra | None = None


@dataclass(frozen=True, kw_only=True)
class Site:
    """`width` sites that a kernel treats alike. Each back end has its own subclass.

    `steps` lead to it from the site that is being visited.
    """

    slot: Integer
    lanes: int
    width: int
    precision: Any
    neighbours: Pointer
    trace: Trace
    steps: tuple[Formula, ...] = ()

    def forward(self, mu: Integer | int) -> Self:
        return self.neighbour(mu * 2)

    def backward(self, mu: Integer | int) -> Self:
        return self.neighbour(mu * 2 + 1)

    def neighbour(self, column: Integer | int) -> Self:
        """Column 2 mu is forward along mu, and 2 mu + 1 backward."""
        return replace(self.stepped(column), steps=(*self.steps, formula_of(column)))

    @property
    def zero(self) -> Real:
        return Real.zero(self.slot.builder, self.precision, self.width)

    def without_prefetch(self) -> Self:
        """The same site, with the hint that its values are in the cache already."""
        return self

    def divergence(
        self,
        directions: int,
        current: Callable[[Integer, Site, Site], Current],
        extras: int = 0,
        weights: Sums = (),
    ) -> tuple[Algebra, list[Real]]:
        """The sum over mu of C_mu(x) - C_mu(x - mu), each direction with any weight.

        `current(mu, tail, head)` gives C on the link between those sites. Its so many `extras` are
        summed over the links that leave x. The kernel must visit all sites.
        """
        self.trace.has_divergence = True

        def ends(mu: Integer, tail: Site, head: Site) -> list[list[Real]]:
            leaving, numbers, arriving = current(mu, tail, head)
            both = [[*leaving.parts, *numbers], (arriving or leaving).reals()]
            return [[a * mu.choose(weights) for a in end] for end in both] if weights else both

        def add(mu: Integer, totals: list[Real]) -> tuple[list[Real], Mask]:
            head = self.without_prefetch()
            incoming = self.current_from_behind(mu, lambda: ends(mu, self.backward(mu), head)[1])
            totals[:ALGEBRA_REALS] = (Algebra(totals[:ALGEBRA_REALS]) - Algebra(incoming)).parts
            outgoing, arriving = ends(mu, self, self.forward(mu))
            self.hand_on_current(mu, arriving)
            return [a + b for a, b in zip(totals, outgoing, strict=True)], mu + 1 < directions

        sums = iterate([self.zero] * (ALGEBRA_REALS + extras), add)
        return Algebra(sums[:ALGEBRA_REALS]), sums[ALGEBRA_REALS:]

    # What follows is for the back ends to give, and is not called by kernels.

    def stepped(self, column: Integer | int) -> Self:
        """The neighbour in that column of the table."""
        raise NotImplementedError

    def read(self, field: FieldView, count: int) -> list[Real]:
        """The first so many reals, in the kernel's precision."""
        raise NotImplementedError

    def write(self, field: FieldView, values: Sequence[Real]) -> None:
        raise NotImplementedError

    def current_from_behind(self, mu: Integer, work_out: Callable[[], list[Real]]) -> list[Real]:
        """What arrives along mu. A back end that visits sites in order may have it already."""
        return work_out()

    def hand_on_current(self, mu: Integer, arriving: Sequence[Real]) -> None:
        """Offers the forward neighbour what arrives there."""


@dataclass(frozen=True)
class FieldView:
    """A Field inside a kernel. Values are converted to and from the kernel's precision.

    `place` says which of the kernel's fields it is.
    """

    start: Pointer
    kind: Kind
    place: Formula = None
    is_factor: bool = False
    is_large: bool = False

    @property
    def as_factor(self) -> FieldView:
        """The same field, with the hint that it enters products and is not written where read."""
        return replace(self, is_factor=True)

    @property
    def as_large_factor(self) -> FieldView:
        """As `as_factor`, in a kernel whose running sums nearly fill any processor's registers."""
        return replace(self, is_factor=True, is_large=True)

    def require(self, *kinds: Kind) -> None:
        """Refuses a field of any other kind, when the kernel is traced."""
        if self.kind not in kinds:
            raise TypeError(f"a kernel takes a field of {self.kind.name} for {kinds[0].name}")

    def load(self, x: Site, count: int | None = None) -> list[Real]:
        """The reals at x, or the first so many."""
        if x.steps:
            x.trace.reads.add((self.place, *x.steps))
        return x.read(self, count or self.kind.reals)

    def matrix(self, x: Site) -> Matrix:
        self.require(MATRIX, SU3)
        return Matrix.from_reals(self.load(x))

    def two_rows(self, x: Site) -> Matrix:
        """An SU(3) matrix whose third row will not be used, as on the left of a `su3_product`."""
        self.require(SU3, MATRIX)
        return Matrix.from_reals(self.load(x, SU3.reals))

    def su3(self, x: Site) -> Matrix:
        """An SU(3) matrix from its first two rows: rebuilding the third beats fetching it."""
        first, second, third = self.two_rows(x).rows
        if self.is_factor:  # Before the sign that a later product can absorb.
            third = [entry.conjugate().pinned().conjugate() for entry in third]
        return Matrix([first, second, third])

    def algebra(self, x: Site) -> Algebra:
        self.require(ALGEBRA, PACKED_ALGEBRA)
        parts = self.load(x)
        if self.kind == PACKED_ALGEBRA:
            parts = [half for pair in parts for half in pair.unpacked()]
        return Algebra(parts)

    def __setitem__(self, x: Site, value: Matrix | Algebra | Sequence[Real]) -> None:
        assert not x.steps, "a kernel writes to a neighbour"
        values: Sequence[Real] = value if isinstance(value, Sequence) else value.reals()
        if isinstance(value, Matrix):
            self.require(MATRIX, SU3)
        elif isinstance(value, Algebra):
            self.require(ALGEBRA, PACKED_ALGEBRA)
            if self.kind == PACKED_ALGEBRA:
                values = [a.packed_with(b) for a, b in zip(values[::2], values[1::2], strict=True)]
        x.trace.writes.add(self.place)
        x.write(self, values[: self.kind.reals])


Views: TypeAlias = Sequence[FieldView]
LinksView: TypeAlias = Views


def link_along(links: LinksView, mu: Integer) -> FieldView:
    """links[mu], for a direction that is known only at run time."""
    assert len({link.kind for link in links}) == 1
    place = combined("choose", mu.formula, *(link.place for link in links))
    return FieldView(mu.choose([link.start for link in links]), links[0].kind, place)


class BlocksView(NamedTuple):
    """Blocks of two sites each way, inside a kernel. They are the sites of a coarse lattice."""

    table: Pointer
    neighbours: Pointer

    def of(self, x: Site) -> Site:
        """The block that holds x."""
        slot = (self.table + x.slot).integer() >> PLACE_BITS
        return replace(x.without_prefetch(), slot=slot, neighbours=self.neighbours)

    def is_upper(self, x: Site, mu: Integer | int) -> Integer:
        """1 for the second site of a block along mu, and 0 for the first."""
        return (self.table + x.slot).integer() >> mu & 1

    def outward(self, x: Site, start: Site, mu: int) -> Site:
        """A step from `start` along mu, to the side on which x is at the edge of its block."""
        return start.neighbour((self.is_upper(x, mu) ^ 1) + 2 * mu)

    def inner_link(self, x: Site, mu: Integer) -> tuple[Site, Site]:
        """Of the link along mu from x within its block: the tail, and the end that is not x."""
        is_upper, x = self.is_upper(x, mu), x.without_prefetch()
        other = x.neighbour(is_upper + mu * 2).slot
        return replace(x, slot=other * is_upper + x.slot * (is_upper ^ 1)), replace(x, slot=other)

    def add_to(
        self,
        total: FieldView,
        x: Site,
        term: Callable[[], Matrix | Algebra],
        only_if: Integer | None = None,
    ) -> None:
        """Adds to the coarse field `total`, at the block of x. No two sites do so at once."""
        x.trace.has_block_sum, block = True, self.of(x)

        def added(before: Sums) -> list[Real]:
            return [old + new for old, new in zip(before, term().reals(), strict=True)]

        before = total.load(block)
        total[block] = added(before) if only_if is None else unless_zero(only_if, before, added)
