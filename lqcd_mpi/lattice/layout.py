"""Where the sites of one rank's block lie in memory.

The block is halved in up to four directions, and each sub-block takes one SIMD lane. A *slot*
holds one site of every sub-block, as [real][lane]. Slots run in [t][z][y][x] order, followed by
ghosts: one layer in each direction that ranks divide. Stepping off a sub-block in any other
direction wraps round, and swaps the lanes of that direction's two halves.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.parallel.grid import Extents

FLIP_BITS = 4


class Layout:
    def __init__(self, extents: Extents, grid: Extents, position: Extents, max_lanes: int) -> None:
        self.block = tuple(extent // n for extent, n in zip(extents, grid, strict=True))
        self.origin = tuple(n * i for n, i in zip(self.block, position, strict=True))
        self.divided = [mu for mu in range(4) if grid[mu] > 1]
        # Halves of even length come first: all lanes of a slot then have the same parity.
        even = [mu for mu in range(4) if self.block[mu] % 2 == 0]
        even.sort(key=lambda mu: (self.block[mu] % 4, mu in self.divided, -self.block[mu]))
        halved = sorted(even[: max_lanes.bit_length() - 1])
        self.lanes = 2 ** len(halved)
        self.lane_bit = [2 ** halved.index(mu) if mu in halved else 0 for mu in range(4)]
        self.shape = tuple(n // 2 if mu in halved else n for mu, n in enumerate(self.block))
        self.slots = math.prod(self.shape)
        self._place_ghosts()

    def _place_ghosts(self) -> None:
        self._pad = np.array([mu in self.divided for mu in range(4)], dtype=int)
        padded = self.shape + 2 * self._pad
        points = np.indices(padded[::-1]).reshape(4, -1)[::-1].T - self._pad
        beyond = (points >= self.shape) + 2 * (points < 0)
        depth = np.count_nonzero(beyond, axis=1)
        # Each face stays in one piece, so the pages of those never filled are never touched.
        order = np.lexsort((beyond @ 3 ** np.arange(4), depth))[: np.count_nonzero(depth <= 2)]
        self.points: NDArray[np.int64] = points[order]
        self._slot_grid = np.zeros(padded, dtype=np.int64)
        self._slot_grid[tuple((self.points + self._pad).T)] = np.arange(len(order))

    def slot_at(self, points: NDArray[np.int64]) -> NDArray[np.int64]:
        return self._slot_grid[tuple((points + self._pad).T)]

    @functools.cached_property
    def neighbours(self) -> NDArray[np.uint32]:
        """[slot][mu][forward, backward]: the slot there, shifted past the lane bits to flip."""
        table = np.empty((len(self.points), 4, 2), dtype=np.uint32)
        for mu, length in enumerate(self.shape):
            for column, step in enumerate((1, -1)):
                moved = self.points.copy()
                stepped = moved[:, mu] + step
                moved[:, mu] = stepped.clip(-1, length) if mu in self.divided else stepped % length
                flips = (moved[:, mu] != stepped) * self.lane_bit[mu]
                table[:, mu, column] = self.slot_at(moved) << FLIP_BITS | flips
        return table

    def upper_half(self, mu: int) -> NDArray[np.bool_]:
        """Which lanes hold the upper half of direction mu."""
        return np.arange(self.lanes) & self.lane_bit[mu] != 0

    def coordinates(self, mu: int) -> NDArray[np.int64]:
        """The global coordinate of each [slot][lane]."""
        within = self.points[: self.slots, mu, None] + self.shape[mu] * self.upper_half(mu)
        return self.origin[mu] + within

    @functools.cached_property
    def places(self) -> NDArray[np.int64]:
        """slot * lanes + lane for each site of the block, in [t][z][y][x] order."""
        places = np.empty(self.block[::-1], dtype=np.int64)
        where = tuple(self.coordinates(mu) - self.origin[mu] for mu in (3, 2, 1, 0))
        places[where] = np.arange(places.size).reshape(self.slots, self.lanes)
        return places.ravel()

    @functools.cached_property
    def parities(self) -> NDArray[np.int64]:
        return np.sum([self.coordinates(mu) for mu in range(4)], axis=0) % 2

    def schedule(self, parity: int | None) -> tuple[NDArray[Any], NDArray[Any]]:
        """The slots that hold sites of `parity`: those that need no ghosts, and the rest."""
        points = self.points[: self.slots]
        on_face = ((points == 0) | (points + 1 == self.shape))[:, self.divided].any(axis=1)
        wanted = True if parity is None else (self.parities == parity).any(axis=1)
        return np.flatnonzero(wanted & ~on_face), np.flatnonzero(wanted & on_face)
