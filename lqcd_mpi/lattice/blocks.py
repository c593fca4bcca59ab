"""Blocks of two sites each way, as the sites of a coarse lattice with the same ranks and lanes."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.site import Site
from lqcd_mpi.simd.vector import Integer, Pointer

_PLACE_BITS = 4


class Blocks:
    """In the first so many `directions`. A kernel gets it as a BlocksView. Collective."""

    def __init__(self, fine: Lattice, directions: int) -> None:
        factors = np.array([2 if mu < directions else 1 for mu in range(4)])
        extents, layout = tuple((fine.extents // factors).tolist()), fine.layout
        self.lattice = Lattice(extents, fine.ranks, fine.grid, fine.register_bytes, layout.parts)
        block, place = np.divmod(layout.points[: layout.slots], factors)
        slots = self.lattice.layout.slot_at(block)
        self._table = (slots << _PLACE_BITS | place @ 2 ** np.arange(4)).astype(np.uint32)
        self.addresses = self._table.ctypes.data, self.lattice.layout.neighbours.ctypes.data

    @staticmethod
    def fit(fine: Lattice, directions: int) -> bool:
        """No block may straddle lanes or ranks, and the coarse extents must be even."""
        shape, extents = fine.layout.shape, fine.extents
        return all(shape[mu] % 2 == extents[mu] % 4 == 0 for mu in range(directions))


blocks_of = functools.cache(Blocks)


class BlocksView(NamedTuple):
    table: Pointer
    neighbours: Pointer

    def of(self, x: Site) -> Site:
        """The block that holds x."""
        slot = (self.table + x.slot).integer() >> _PLACE_BITS
        return replace(x, slot=slot, upcoming=None, neighbours=self.neighbours)

    def is_upper(self, x: Site, mu: Integer | int) -> Integer:
        """1 for the second site of a block along mu, and 0 for the first."""
        return (self.table + x.slot).integer() >> mu & 1

    def outward(self, x: Site, start: Site, mu: int) -> Site:
        """A step from `start` along mu, to the side on which x is at the edge of its block."""
        return start.neighbour((self.is_upper(x, mu) ^ 1) + 2 * mu)

    def inner_link(self, x: Site, mu: Integer) -> tuple[Site, Site]:
        """Of the link along mu that joins x to its own block: its tail, and its other site."""
        is_upper, x = self.is_upper(x, mu), x.without_prefetch()
        other = x.neighbour(is_upper + mu * 2).slot
        return replace(x, slot=other * is_upper + x.slot * (is_upper ^ 1)), replace(x, slot=other)
