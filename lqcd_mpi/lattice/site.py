"""What the body of a site kernel sees: sites and fields, with the lanes hidden."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from lqcd_mpi.lattice.layout import FLIP_BITS
from lqcd_mpi.su3.matrix import TWO_ROW_REALS, Algebra, Matrix, sum_of_products
from lqcd_mpi.su3.vector import Integer, Mask, Pointer, Real


@dataclass(frozen=True)
class Site:
    """`width` lanes of one slot. Only the `active` ones are written to."""

    slot: Integer
    first_lane: Integer
    lanes: int
    width: int
    precision: Any
    neighbours: Pointer
    flip: Integer | None = None
    active: Mask | None = None

    def forward(self, mu: Integer | int) -> Site:
        return self._neighbour(mu * 2)

    def backward(self, mu: Integer | int) -> Site:
        return self._neighbour(mu * 2 + 1)

    def _neighbour(self, column: Integer | int) -> Site:
        entry = (self.neighbours + (self.slot * 8 + column)).integer()
        flip = entry & (2**FLIP_BITS - 1)
        return replace(self, slot=entry >> FLIP_BITS, flip=flip ^ (self.flip or 0))


@dataclass(frozen=True)
class FieldView:
    """A Field inside a kernel. Values are converted to and from the kernel's precision."""

    start: Pointer
    reals: int

    def _address(self, x: Site) -> Pointer:
        lane = x.first_lane if x.flip is None else x.first_lane ^ (x.flip & -x.width)
        return self.start + (x.slot * (self.reals * x.lanes) + lane)

    def load(self, x: Site, count: int | None = None) -> list[Real]:
        address = self._address(x)
        values = [(address + n * x.lanes).load(x.width) for n in range(count or self.reals)]
        if x.flip is not None:
            flip = x.flip & (x.width - 1)
            values = [value.flipped(flip) for value in values]
        return [value.to(x.precision) for value in values]

    def matrix(self, x: Site) -> Matrix:
        return Matrix.from_reals(self.load(x))

    def su3(self, x: Site) -> Matrix:
        """Reads two rows only: rebuilding the third is cheaper than fetching it."""
        return Matrix.from_reals(self.load(x, TWO_ROW_REALS))

    def algebra(self, x: Site) -> Algebra:
        return Algebra(self.load(x))

    def __setitem__(self, x: Site, value: Matrix | Algebra | Sequence[Real]) -> None:
        values: Sequence[Real] = value if isinstance(value, Sequence) else value.reals()
        if x.active is not None:
            values = [x.active.select(*pair) for pair in zip(values, self.load(x), strict=False)]
        address = self._address(x)
        for n in range(self.reals):
            (address + n * x.lanes).store(values[n])


LinksView: TypeAlias = Sequence[FieldView]


def links_from(x: Site, links: LinksView) -> Iterator[tuple[Matrix, Site]]:
    """Each SU(3) link that leaves x, and the site that it reaches."""
    for mu, link in enumerate(links):
        yield link.su3(x), x.forward(mu)
        behind = x.backward(mu)
        yield link.su3(behind).dagger, behind


def hop(x: Site, links: LinksView, field: FieldView) -> Matrix:
    """Sum over mu of U_mu(x) M(x + mu)^+ + U_mu(x - mu)^+ M(x - mu)^+, for the field M."""
    return sum_of_products((link, field.matrix(y).dagger) for link, y in links_from(x, links))


Sums: TypeAlias = Sequence[Real]
