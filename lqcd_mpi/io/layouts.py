"""How arrays of 3x3 matrices are laid out: in our way, and in those of PyQUDA and gpt.

An array holds one rank's block of some fields: four for links, or one for G.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.checks import one_of
from lqcd_mpi.parallel import Extents

ArrayShape = tuple[int, ...]


class ArrayLayout:
    """Our own layout, and the base of the others."""

    name = "numpy"
    # The indices of links, and of a single field.
    indices = "[t, z, y, x, mu, 3, 3]", "[t, z, y, x, 3, 3]"
    # Each field is in one piece, and the ranks run with t fastest.
    is_foreign = False

    def shape(self, block: Extents, fields: int) -> ArrayShape:
        return *block[::-1], *([fields] if fields > 1 else []), 3, 3

    def block_in(self, shape: ArrayShape) -> Extents | None:
        """The extents of the block, if the shape shows them."""
        return shape[3::-1]

    def sites(self, block: Extents) -> NDArray[np.int64]:
        """The number in the block of each site of the array, where x runs fastest."""
        return np.arange(math.prod(block))

    def fits(self, shape: ArrayShape, fields: int) -> bool:
        """Whether some block has an array of this shape."""
        return len(shape) > 4 and shape == self.shape(shape[3::-1], fields)


@functools.lru_cache(maxsize=1)
def _even_then_odd(block: Extents) -> NDArray[np.int64]:
    is_odd = sum(np.indices(block[::-1], np.int16, sparse=True)) & 1
    return np.argsort(np.ravel(is_odd), kind="stable")


class _Pyquda(ArrayLayout):
    name, is_foreign = "pyquda", True
    indices = "[mu, parity, t, z, y, x/2, 3, 3]", "[1, parity, t, z, y, x/2, 3, 3]"

    def shape(self, block: Extents, fields: int) -> ArrayShape:
        return fields, 2, *block[:0:-1], block[0] // 2, 3, 3

    def block_in(self, shape: ArrayShape) -> Extents:
        return 2 * shape[5], *shape[4:1:-1]

    def sites(self, block: Extents) -> NDArray[np.int64]:
        return _even_then_odd(block)

    def fits(self, shape: ArrayShape, fields: int) -> bool:
        return len(shape) == 8 and shape == self.shape(self.block_in(shape), fields)


class _Gpt(ArrayLayout):
    name, is_foreign = "gpt", True
    indices = "[mu, site, 3, 3]", "[site, 3, 3]"

    def shape(self, block: Extents, fields: int) -> ArrayShape:
        return *([fields] if fields > 1 else []), math.prod(block), 3, 3

    def block_in(self, shape: ArrayShape) -> None:
        return None

    def fits(self, shape: ArrayShape, fields: int) -> bool:
        return len(shape) > 2 and shape == self.shape(shape[-3:-2], fields)


OUR_LAYOUT, PYQUDA = ArrayLayout(), _Pyquda()
LAYOUTS = {layout.name: layout for layout in (OUR_LAYOUT, PYQUDA, _Gpt())}


def layout_named(name: str) -> ArrayLayout:
    return LAYOUTS[one_of(name, "layout", LAYOUTS)]
