"""Takes fields from a user's arrays, and gives them back, on the host or on a card. Collective."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.checks import Shape, four_numbers
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.layouts import LAYOUTS, PYQUDA, ArrayLayout, ArrayShape
from lqcd_mpi.lattice import MATRIX, Field, Lattice, Links, lattice_of
from lqcd_mpi.lattice.field import put_sites, put_sites_on_card, take_sites, take_sites_on_card
from lqcd_mpi.lattice.moving import moved_to
from lqcd_mpi.parallel import Extents, Ranks, spell
from lqcd_mpi.parallel.cards import CARD_DEVICE, own_card


def is_on_card(array: Any) -> bool:
    first = array[0] if isinstance(array, list | tuple) and array else array
    return hasattr(first, "__cuda_array_interface__")


class Given(NamedTuple):
    """A user's `array` of so many `fields`, whose shape is known to suit the `layout`."""

    array: Any
    layout: ArrayLayout
    fields: int
    shape: ArrayShape

    @staticmethod
    def checked(array: Any, layout: ArrayLayout, fields: int) -> "Given":
        """Refuses an array that is of another layout, or holds no matrices. Not collective."""
        what, parts = "links" if fields > 1 else "G", array
        if not (isinstance(array, list | tuple) and array):
            parts, shape = [array], tuple(np.shape(array))
        elif len(shapes := {tuple(np.shape(part)) for part in array}) == 1:
            shape = len(array), *shapes.pop()
        else:
            raise InputError(f"the arrays of {what} have different shapes: {sorted(shapes)}")
        if not layout.fits(shape, fields):
            wanted = f"{what} must have shape {layout.indices[fields == 1]}, not {shape}"
            raise InputError(wanted + _hint(array, shape, fields))
        dtype = getattr(parts[0], "dtype", np.dtype(complex))
        if dtype == np.float16 or getattr(dtype, "kind", "c") not in "cfiu":
            raise InputError(f"{what} must be complex128 or complex64, not {dtype}")
        return Given(array, layout, fields, shape)


def _hint(array: Any, shape: ArrayShape, fields: int) -> str:
    """What an array of the wrong shape seems to be."""
    if meant := [name for name, layout in LAYOUTS.items() if layout.fits(shape, fields)]:
        return f': that is layout="{meant[0]}"'
    if not shape:
        return f": it is a {type(array).__name__}, and no array"
    if shape[-3:] == (3, 3, 2) or shape[-2:] == (3, 6) or shape[-1] == MATRIX.reals:
        return ": view these reals as complex numbers"
    return ": give all three rows of each matrix" if shape[-2:] == (2, 3) else ""


def own_position(ranks: Ranks, grid: Extents, layout: ArrayLayout, given: Shape | None) -> Extents:
    """Where in the grid the other code has this rank: as it is `given`, or with t fastest."""
    with ranks.together():
        if given is not None:
            position = four_numbers(given, "position", signed=True)
        elif layout is PYQUDA or ranks.ranks_on_node in (1, ranks.size):
            position = tuple(map(int, np.unravel_index(ranks.launched_place, grid)))
        else:
            raise InputError(
                "gpt reorders the ranks of several nodes: give position=grid.processor_coor"
            )
    if sorted(ranks.gather(position)) != list(np.ndindex(grid)):
        raise InputError(f"the ranks' positions do not fill the grid {spell(grid)}, once each")
    return position


def lattice_for(
    given: Given,
    ranks: Ranks,
    extents: Extents | None,
    grid: Extents | None,
    position: Shape | None,
) -> Lattice:
    """The lattice on which each rank holds the block that it has an array of.

    Where another code decides which block that is, the ranks take new numbers, and nothing moves.
    """
    block, is_alone = given.layout.block_in(given.shape), ranks.size == 1
    if not given.layout.is_foreign and position is None:
        assert block
        return lattice_of(extents or block, ranks, grid)
    if len({*ranks.gather(given.shape)}) > 1:
        raise InputError("the ranks' arrays have different shapes")
    if not grid and is_alone:
        grid = 1, 1, 1, 1
    if not grid and block and extents:
        grid = tuple(np.floor_divide(extents, block).tolist())
    if not extents and grid and block:
        extents = tuple(np.multiply(block, grid).tolist())
    if not (extents and grid):
        needed = "lattice or grid" if block else "lattice" if is_alone else "lattice and grid"
        raise InputError(f"the array does not show the whole lattice: give {needed}")
    lattice_of(extents, ranks, grid)  # Refuses a grid that does not fit.
    place = np.ravel_multi_index(own_position(ranks, grid, given.layout, position), grid, order="F")
    return lattice_of(extents, ranks.renumbered(int(place)), grid)


def _require_even_block(lattice: Lattice, layout: ArrayLayout) -> None:
    if layout is PYQUDA and any(n % 2 for n in lattice.layout.block):
        block = spell(lattice.layout.block)
        raise InputError(f"PyQUDA's layout needs blocks of even extents, and these are {block}")


def _pieces(array: Any, layout: ArrayLayout, fields: Links) -> Iterator[tuple[Links, Any]]:
    """The fields that lie together in an array, and their part of it."""
    if layout.is_foreign and len(fields) > 1:
        yield from (([field], array[n]) for n, field in enumerate(fields))
    else:
        yield fields, array


def fields_from(given: Given, lattice: Lattice) -> list[Field]:
    """The fields of this rank's block. In our layout the array may also be the whole lattice."""
    array, layout, count, shape = given
    block, is_resident = lattice.layout.block, is_on_card(array)
    _require_even_block(lattice, layout)
    with lattice.ranks.together():
        if not layout.is_foreign and shape == layout.shape(lattice.extents, count):
            array = (np.asarray(array) if isinstance(array, list | tuple) else array)[lattice.box]
        elif shape != layout.shape(block, count):
            raise InputError(
                f"an array of shape {shape} is neither the lattice {spell(lattice.extents)} nor "
                f"our block {spell(block)}"
            )
        if is_resident and lattice.ranks.device_name != CARD_DEVICE:
            raise InputError(f'the array is on a card: use device="{CARD_DEVICE}", or its get()')
    fields, sites = [Field(lattice, MATRIX) for _ in range(count)], layout.sites(block)
    for some, part in _pieces(array, layout, fields):
        if is_resident:
            put_sites_on_card(some, sites, own_card().finished_array(part))
        else:
            reals = np.ascontiguousarray(part, np.complex128).view(float)
            put_sites(some, sites, reals.reshape(len(sites), len(some), -1))
    return fields


def array_of(fields: Links, layout: ArrayLayout, position: Shape | None, on_card: bool) -> Any:
    """The block that this rank has in that layout, of fields of whole matrices."""
    lattice = fields[0].lattice
    _require_even_block(lattice, layout)
    if on_card and lattice.ranks.device_name != CARD_DEVICE:
        raise InputError(f'to_cupy is for links on device "{CARD_DEVICE}": use to_numpy')
    if layout.is_foreign or position is not None:
        wanted = own_position(lattice.ranks, lattice.grid, layout, position)
        fields = [moved_to(field, lattice, wanted) for field in fields]
    shape, sites = (
        layout.shape(lattice.layout.block, len(fields)),
        layout.sites(lattice.layout.block),
    )
    array = own_card().new_array(shape) if on_card else np.empty(shape, complex)
    for some, part in _pieces(array, layout, fields):
        if on_card:
            take_sites_on_card(some, sites, part)
        else:
            take_sites(some, sites, out=part.view(float).reshape(len(sites), len(some), -1))
    return array
