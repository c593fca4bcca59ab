"""Where the sites of one rank's block lie in memory.

The block is cut in two up to four times, and each sub-block takes one SIMD lane. A *slot* holds one
site of every sub-block, as [real][lane]. Slots run in [t][z][y][x] order, followed by ghosts: one
layer in each direction that ranks divide. Stepping off a sub-block in any other direction wraps
round, and moves on to the lanes of the next part.

With 16 lanes, one direction of space may be cut twice, by the two lowest bits of a lane's number.
That fills the vectors on a single time slice, and keeps lanes out of directions that ranks divide.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.codegen.numbers import CARRY
from lqcd_mpi.parallel import Extents

FLIP_BITS = CARRY.bit_length()
_WIDEST = 16


def _parts(block: Extents, divided: tuple[int, ...], max_lanes: int) -> Extents:
    """Into how many parts the lanes cut each direction."""
    cuts = [(mu, 2) for mu in range(4) if block[mu] % 2 == 0]
    whole = [mu for mu in range(3) if block[mu] % 4 == 0 and mu not in divided]
    if whole and max_lanes == _WIDEST:
        cuts.append((min(whole, key=lambda mu: (block[mu] % 8, -block[mu])), 4))

    def drawbacks(cut: tuple[int, int]) -> tuple[int, ...]:
        # Parts of even length come first: all lanes of a slot then have the same parity.
        mu, parts = cut
        return block[mu] // parts % 2, mu in divided, mu == 3, parts, -block[mu]

    chosen = dict(sorted(sorted(cuts, key=drawbacks)[: max_lanes.bit_length() - 1]))
    return tuple(chosen.get(mu, 1) for mu in range(4))


def part_of_lane(lanes: int, lane_bit: int, parts: int) -> NDArray[np.int64]:
    """Which part each lane holds, of a direction that is cut into so many `parts`."""
    return np.arange(lanes) // max(lane_bit, 1) % parts


class Layout:
    """One rank's `block` of the lattice, and the slot and lane of each of its sites."""

    def __init__(
        self, extents: Extents, grid: Extents, position: Extents, max_lanes: int, parts: Extents
    ) -> None:
        self.extents, self.grid, self.position = extents, grid, position
        self.block = tuple(extent // n for extent, n in zip(extents, grid, strict=True))
        self.origin = tuple(n * i for n, i in zip(self.block, position, strict=True))
        self.divided = tuple(mu for mu in range(4) if grid[mu] > 1)
        self.parts = parts or _parts(self.block, self.divided, max_lanes)
        self.lanes, self.lane_bit = 1, [0] * 4
        for mu in sorted(range(4), key=lambda mu: self.parts[mu] < 4):
            self.lane_bit[mu] = self.lanes * (self.parts[mu] > 1)
            self.lanes *= self.parts[mu]
        self.shape = tuple(n // cuts for n, cuts in zip(self.block, self.parts, strict=True))
        self.slots = math.prod(self.shape)
        self.mixes_parities = any(
            n % 2 for n, bit in zip(self.shape, self.lane_bit, strict=True) if bit
        )
        self._faces: dict[tuple[int, int, bool], tuple[np.ndarray, np.ndarray]] = {}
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
                flip = CARRY + step % 4 if self.parts[mu] == 4 else self.lane_bit[mu]
                flips = (moved[:, mu] != stepped) * flip
                table[:, mu, column] = self.slot_at(moved) << FLIP_BITS | flips
        return table

    def face(self, mu: int, side: int, with_edges: bool) -> tuple[np.ndarray, np.ndarray]:
        """The ghost slots on one side, and the slots on the opposite face that match them.

        `with_edges` adds those that are ghosts in an earlier direction too.
        """
        if (key := (mu, side, with_edges)) not in self._faces:
            points, length = self.points, self.shape[mu]
            outside = (points < 0) | (points >= self.shape)
            excluded = outside[:, mu + 1 :] if with_edges else np.delete(outside, mu, axis=1)
            is_ghost = (points[:, mu] == (length if side > 0 else -1)) & ~excluded.any(axis=1)
            opposite = points[is_ghost]
            opposite[:, mu] %= length
            self._faces[key] = np.flatnonzero(is_ghost), self.slot_at(opposite)
        return self._faces[key]

    def part_of_lane(self, mu: int) -> NDArray[np.int64]:
        return part_of_lane(self.lanes, self.lane_bit[mu], self.parts[mu])

    def coordinates(self, mu: int) -> NDArray[np.int64]:
        """The global coordinate of each [slot][lane]."""
        within = self.points[: self.slots, mu, None] + self.shape[mu] * self.part_of_lane(mu)
        return self.origin[mu] + within

    @functools.cached_property
    def places(self) -> NDArray[np.int64]:
        """slot * lanes + lane for each site of the block, in [t][z][y][x] order."""
        strides = np.cumprod([self.lanes, *self.shape[:3]])
        split = (np.divmod(np.arange(n), m) for n, m in zip(self.block, self.shape, strict=True))
        x, y, z, t = (i * strides[mu] + k * self.lane_bit[mu] for mu, (k, i) in enumerate(split))
        return np.ravel(sum(np.ix_(t, z, y, x)))

    def by_slice(self, totals: np.ndarray, are_maxima: bool) -> np.ndarray:
        """The block's sums or maxima as [t][number], from [t within a sub-block][number][lane]."""
        # If lanes halve t, they do so by their highest bit.
        lanes = totals.reshape(*totals.shape[:2], self.parts[3], -1)
        halves = lanes.max(axis=3) if are_maxima else lanes.sum(axis=3)
        return halves.transpose(2, 0, 1).reshape(self.block[3], -1)

    def parities(self) -> NDArray[np.int8]:
        """The parity of the site at each [slot][lane]."""
        of_slots = (self.points[: self.slots] + self.origin).sum(axis=1, dtype=np.int8)
        of_lanes = sum(self.shape[mu] * self.part_of_lane(mu) for mu in range(4))
        return np.add(of_slots[:, None], of_lanes, dtype=np.int8, casting="unsafe") & 1

    def schedule(self, parity: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The slots that hold sites of `parity`: those that need no ghosts, and the rest."""
        points = self.points[: self.slots]
        on_face = ((points == 0) | (points + 1 == self.shape))[:, self.divided].any(axis=1)
        wanted = parity is None or self.mixes_parities or self.parities()[:, 0] == parity
        return np.flatnonzero(wanted & ~on_face), np.flatnonzero(wanted & on_face)
