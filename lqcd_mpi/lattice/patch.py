"""A small box cut from a lattice, as a periodic lattice of its own that one rank holds.

Its lowest layer in each direction is the rim, which stands for all that lies outside.
"""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice, lattice_of
from lqcd_mpi.lattice.kernel import FieldView, LinksView, Site, SiteKernel
from lqcd_mpi.lattice.links import empty_links
from lqcd_mpi.lattice.packing import put_sites, take_sites
from lqcd_mpi.parallel import ALONE, Extents
from lqcd_mpi.su3.matrix import TWO_ROW_REALS


@SiteKernel
def _rejoin(x: Site, out: LinksView, links: LinksView, beyond: LinksView, g: FieldView) -> None:
    for mu in range(4):
        out[mu][x] = links[mu].su3(x) @ beyond[mu].su3(x).dagger @ g.su3(x.forward(mu))


class Patch:
    """At most `width` sites each way, round `centre`. `box` is the small lattice."""

    def __init__(self, lattice: Lattice, centre: Extents, width: int) -> None:
        self._lattice = lattice
        self.box = lattice_of(tuple(min(width, extent) for extent in lattice.extents), ALONE)
        self._corner = np.subtract(centre, np.array(self.box.extents) // 2)
        self._every_site = np.arange(self.box.volume)

    def inside(self) -> Field:
        """0 on the rim, and 1 elsewhere."""
        field = Field(self.box, 1, np.float32)
        field.body[:, 0] = np.all([self.box.layout.coordinates(mu) > 0 for mu in range(4)], axis=0)
        return field

    def _held_here(self, ahead: int | None = None) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The sites that this rank holds, numbered in the box and in its block."""
        layout = self._lattice.layout
        corner = self._corner + [mu == ahead for mu in range(4)]
        points = np.indices(self.box.extents[::-1]).reshape(4, -1)[::-1].T
        within = (points + corner - layout.origin) % self._lattice.extents
        held = np.flatnonzero((within < layout.block).all(axis=1))
        return held, np.ravel_multi_index(tuple(within[held].T[::-1]), layout.block[::-1])

    def cut(self, field: Field, ahead: int | None = None) -> Field:
        """The field on the box, or one step `ahead` of it, in double precision. Collective."""
        in_box, in_block = self._held_here(ahead)
        values = np.zeros((self.box.volume, 1, field.reals))
        values[in_box] = take_sites([field], in_block)
        small = Field(self.box, field.reals)
        put_sites([small], self._every_site, self._lattice.ranks.sum(values))
        return small

    def cut_links(self, links: Links, transform: Field) -> tuple[Links, Field]:
        """With G. Links that leave the box end on its rim, with U^G unchanged. Collective."""
        out, g = empty_links(self.box, TWO_ROW_REALS), self.cut(transform)
        beyond = [self.cut(transform, mu) for mu in range(4)]
        _rejoin(out, [self.cut(link) for link in links], beyond, g)
        return out, g

    def values_of(self, small: Field) -> np.ndarray:
        """A field on the box, in a form that can be sent to other ranks."""
        return take_sites([small], self._every_site)

    def paste(self, field: Field, values: np.ndarray) -> None:
        """Set this rank's part of the box."""
        in_box, in_block = self._held_here()
        put_sites([field], in_block, values[in_box])
