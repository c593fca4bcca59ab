"""A periodic 4D lattice, divided over ranks."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.layout import Layout
from lqcd_mpi.parallel import Extents, Ranks, check_extents, choose_grid
from lqcd_mpi.simd.host import vector_bytes

if TYPE_CHECKING:
    from lqcd_mpi.parallel.mpi import Torus


class Lattice:
    """Make one with `lattice_of`. `stopwatches` say where this rank's time has gone."""

    torus: Torus

    def __init__(
        self,
        extents: Extents,
        ranks: Ranks,
        grid: Extents,
        register_bytes: int,
        parts: Extents = (),
    ) -> None:
        self.extents, self.ranks, self.grid = extents, ranks, grid
        self.register_bytes = register_bytes
        self.volume, self.slice_volume = math.prod(extents), math.prod(extents[:3])
        self.position: Extents = (0, 0, 0, 0)
        if ranks.size > 1:
            from lqcd_mpi.parallel.mpi import torus_of

            self.torus = torus_of(ranks, grid)
            self.position = self.torus.position
        self.layout = Layout(extents, grid, self.position, register_bytes // 4, parts)
        # Kernels and transforms keep scratch space with the lattice, so threads take turns.
        self.lock = threading.Lock()
        self.stopwatches: defaultdict[str, Stopwatch] = defaultdict(Stopwatch)

    @property
    def box(self) -> tuple[slice, ...]:
        """This rank's block, as an index into a global [t, z, y, x] array."""
        edges = zip(self.layout.origin[::-1], self.layout.block[::-1], strict=True)
        return tuple(slice(start, start + length) for start, length in edges)

    def site_numbers(self, box: tuple[slice, ...] | None = None) -> NDArray[np.int64]:
        """x + Lx (y + Ly (z + Lz t)) for the sites of a box, by default the block."""
        t, z, y, x = np.ogrid[box or self.box]
        nx, ny, nz, _ = self.extents
        return (x + nx * (y + ny * (z + nz * t))).ravel()

    def timed(self, activity: str) -> Stopwatch:
        return self.stopwatches[activity]


class Stopwatch:
    seconds = 0.0
    laps = 0

    def __enter__(self) -> None:
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start
        self.laps += 1


def lattice_of(extents: Extents, ranks: Ranks, grid: Extents | None = None) -> Lattice:
    """Collective."""
    check_extents(extents)
    return lattice_on(extents, ranks, choose_grid(extents, ranks.size, grid))


def lattice_on(extents: Extents, ranks: Ranks, grid: Extents) -> Lattice:
    """For a grid that is known to fit, so even a single time slice. Collective."""
    # Ranks on different processors all use the narrowest one's vectors.
    key = extents, ranks, grid, min(ranks.gather(vector_bytes()))
    return _LATTICES.get(key) or _LATTICES.setdefault(key, Lattice(*key))


_LATTICES: dict[object, Lattice] = {}
