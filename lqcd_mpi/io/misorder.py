"""Refuses an array of links that is in another order than it was said to be. Collective.

Misplaced links are still in SU(3), but their plaquettes are near zero. So are those of a hot field,
and so an array is refused only if another reading of it gives plainly ordered ones.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.layouts import PYQUDA, ArrayLayout
from lqcd_mpi.lattice import MATRIX, Field, Links, Window
from lqcd_mpi.lattice.field import copy_sites
from lqcd_mpi.lattice.kernel import FieldView, LinksView, Site, SiteKernel, Sums, field_of
from lqcd_mpi.lattice.links import plaquettes_at, plaquettes_by_slice
from lqcd_mpi.su3.matrix import Matrix

# Any ensemble of interest has all six plaquettes above this, and misplaced links one far below.
_ORDERED, _CONTRAST = 0.2, 2
_DIRECTIONS = {"t, z, y, x": (3, 2, 1, 0), "t, x, y, z": (1, 2, 3, 0)}
_PLANES = list(combinations(range(4), 2))


@field_of(MATRIX)
def _transposed(x: Site, link: FieldView) -> Matrix:
    return Matrix(list(zip(*link.matrix(x).rows, strict=True)))


def _resorted(links: Links, sites: np.ndarray, source_sites: np.ndarray) -> Links:
    resorted = [Field(link.lattice, MATRIX) for link in links]
    for target, link in zip(resorted, links, strict=True):
        copy_sites(target, sites, link, source_sites)
    return resorted


def _other_readings(links: Links, layout: ArrayLayout) -> Iterator[tuple[str, Links]]:
    block = links[0].lattice.layout.block
    for name, order in _DIRECTIONS.items():
        yield f"mu ran over {name}, or the axes were so ordered", [links[mu] for mu in order]
    yield "each matrix were transposed", [*map(_transposed, links)]
    as_read = layout.sites(block)
    if layout is PYQUDA:
        plain = np.arange(len(as_read))
        yield "its sites were not sorted by parity", _resorted(links, plain, as_read)
    else:
        yield "its even sites came first", _resorted(links, PYQUDA.sites(block), as_read)


def _least_plane(links: Links) -> float:
    return float(abs(plaquettes_by_slice(links).mean(axis=0)).min())


@SiteKernel
def _across_faces(x: Site, links: LinksView, coordinates: FieldView, block: Sums, mu: Sums) -> Sums:
    """The plaquettes that leave a block along the direction in which `mu` is 1, and not 0."""
    total, planes = x.zero, plaquettes_at(x, links)
    for nu, (here, length) in enumerate(zip(coordinates.load(x), block, strict=True)):
        is_last = here + 1 - ((here + 1) / length).rint() * length
        own = [plane for plane, axes in zip(planes, _PLANES, strict=True) if nu in axes]
        total += (is_last * is_last < 0.25).select(sum(own[1:], own[0]) * mu[nu], 0)
    return [total]


def _check_faces(links: Links, planes: np.ndarray) -> None:
    lattice = links[0].lattice
    coordinates, block = Window.whole(lattice).coordinates(), lattice.layout.block
    for mu in lattice.layout.divided:
        along = np.eye(4)[mu].tolist()
        by_slice = _across_faces.by_slice(links, coordinates, [*map(float, block)], along)[:, 0]
        if mu == 3:  # The last face may be an open boundary.
            across = by_slice[block[3] - 1 : -1 : block[3]].mean() / (9 * lattice.slice_volume)
        else:
            across = by_slice.sum() * block[mu] / (9 * lattice.volume)
        inside = planes[[mu in axes for axes in _PLANES]].mean()
        if across / inside < 0.7:
            raise InputError(
                f"the ranks' blocks do not fit together along {'xyzt'[mu]}: the plaquette is "
                f"{across:.2f} across their faces, and {inside:.2f} overall. Check grid, and give "
                f"each rank's position"
            )


def check_order(links: Links, layout: ArrayLayout, is_from_blocks: bool) -> None:
    """`is_from_blocks` says that each rank gave its own block, which may have been another's."""
    with np.errstate(all="ignore"):
        planes = plaquettes_by_slice(links).mean(axis=0)
        if (least := abs(planes).min()) < _ORDERED:
            noise = 2 / links[0].lattice.volume ** 0.5
            for reading, other in _other_readings(links, layout):
                if (found := _least_plane(other)) > max(_ORDERED, _CONTRAST * least) + noise:
                    raise InputError(
                        f'the links are not in layout "{layout.name}": the lowest plaquette is '
                        f"{least:.2f}, and would be {found:.2f} if {reading}"
                    )
        elif is_from_blocks and links[0].lattice.layout.divided:
            _check_faces(links, planes)
