"""A fixed number of reals at every site, in the SIMD layout. Nothing here communicates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.simd.vector import CACHE_LINE


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class Field:
    """Starts as zero, unless it is given its `memory`.

    `data` is [slot][real][lane] with the ghosts, and `body` is it without.
    """

    def __init__(
        self,
        lattice: Lattice,
        reals: int,
        dtype: DTypeLike = float,
        memory: np.ndarray | None = None,
    ) -> None:
        self.lattice, self.reals = lattice, reals
        layout = lattice.layout
        shape = len(layout.points), reals, layout.lanes
        self.data = aligned_zeros(shape, dtype) if memory is None else memory.reshape(shape)
        self.body = self.data[: layout.slots]
        self.dtype = self.data.dtype
        self.address = self.data.ctypes.data
        self.description = ("field", reals, self.dtype.itemsize)
        self.routes: dict[tuple[int, int, bool], Any] = {}

    def copy(self, dtype: DTypeLike | None = None, reals: int | None = None) -> Field:
        """Of the body; perhaps in another precision, or of the first `reals` only."""
        other = Field(self.lattice, reals or self.reals, self.dtype if dtype is None else dtype)
        other.body[...] = self.body[:, : other.reals]
        return other


# U_mu for mu = x, y, z, t.
Links: TypeAlias = Sequence[Field]
