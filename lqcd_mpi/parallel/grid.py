"""Which lattices we take, and how ranks divide them. Extents and grids are in x, y, z, t order."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from lqcd_mpi.errors import InputError

Extents: TypeAlias = tuple[int, ...]

MAX_EXTENT = 4096


class Shift(NamedTuple):
    """An array for the neighbour opposite `side` (+1 or -1), and one from that on `side`."""

    mu: int
    side: int
    outgoing: Any
    incoming: Any


def spell(extents: Sequence[int]) -> str:
    return "x".join(map(str, extents))


def check_extents(extents: Sequence[int]) -> None:
    if len(extents) != 4 or not all(2 <= extent <= MAX_EXTENT for extent in extents):
        raise InputError(f"lattice {spell(extents)} needs four extents from 2 to {MAX_EXTENT}")


def require_even(extents: Sequence[int]) -> None:
    """Refuses odd extents. Files may have them, but checkerboards and our Fourier modes may not."""
    check_extents(extents)
    if any(extent % 2 for extent in extents):
        raise InputError(f"lattice {spell(extents)} has an odd extent: all four must be even")


def _grids(extents: Extents) -> list[Extents]:
    cuts = [[n for n in range(1, extent // 2 + 1) if extent % n == 0] for extent in extents]
    return list(itertools.product(*cuts))


def spatial_grids(extents: Extents, size: int) -> list[Extents]:
    """The best way to divide a time slice, for each size of team that `size` ranks can form."""
    thin = (*extents[:3], 2)
    sizes = sorted({math.prod(grid) for grid in _grids(thin)})
    return [choose_grid(thin, team) for team in sizes if size % team == 0]


def choose_grid(extents: Extents, size: int, wanted: Extents | None = None) -> Extents:
    """The grid of `size` ranks: `wanted` if given, or the one with the least surface."""
    grids = _grids(extents)
    if wanted is not None:
        if math.prod(wanted) != size:
            raise InputError(f"grid {spell(wanted)} has {math.prod(wanted)} ranks, the run {size}")
        if wanted not in grids:
            raise InputError(
                f"grid {spell(wanted)} does not divide lattice {spell(extents)} "
                f"into blocks at least 2 sites wide"
            )
        return wanted
    fitting = [grid for grid in grids if math.prod(grid) == size]
    if not fitting:
        counts = sorted({math.prod(grid) for grid in grids}, key=lambda n: abs(math.log(n / size)))
        raise InputError(
            f"{size} ranks cannot divide lattice {spell(extents)}; "
            f"counts that can: {', '.join(map(str, sorted(counts[:8])))}"
        )

    def cost(grid: Extents) -> tuple[int, int, Extents]:
        surface = sum(n * math.prod(extents) // extents[mu] for mu, n in enumerate(grid) if n > 1)
        # Among equals: fewer transposes, then cuts in t, which keep a block contiguous in files.
        return surface, sum(n > 1 for n in grid), grid

    return min(fitting, key=cost)
