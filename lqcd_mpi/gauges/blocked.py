"""Landau gauge as a problem for whole blocks of two sites each way. Collective.

Once each block is fixed within itself, what is left is one rotation for each block. The links that
join two blocks then point nearly the same way, and their sum is a link of a lattice of half the
size. Its gauge orders the long distances first, so that a descent meets few defects on its way.
"""

import numpy as np

from lqcd_mpi.lattice import Field, Links
from lqcd_mpi.lattice.blocks import Blocks, BlocksView
from lqcd_mpi.lattice.kernel import FieldView, Integer, LinksView, Site, SiteKernel, Sums, field_of
from lqcd_mpi.lattice.site import accumulated, link_along
from lqcd_mpi.simd.vector import unless_zero
from lqcd_mpi.su3.group import overrelax
from lqcd_mpi.su3.matrix import MATRIX_REALS, TWO_ROW_REALS, Matrix, su3_product
from lqcd_mpi.su3.nearest import nearest_su3

SWEEPS, _OMEGA = 4, 1.2


@SiteKernel
def _relax_in_blocks(x: Site, links: LinksView, transform: FieldView, blocks: BlocksView) -> None:
    def add(mu: Integer, total: Matrix) -> Matrix:
        tail, partner = blocks.inner_link(x, mu)
        link = link_along(links, mu).su3(tail)
        leaving = unless_zero(blocks.is_upper(x, mu), link.reals(), lambda _: link.dagger.reals())
        there = transform.as_factor.su3(partner)
        return total + su3_product(Matrix.from_reals(leaving), there.dagger)

    around, g = accumulated(x, len(links), add), transform.su3(x)
    transform[x] = overrelax(g, g @ around, g.real_trace().like(_OMEGA))


@SiteKernel
def _add_crossing(
    x: Site, link: FieldView, g: FieldView, total: FieldView, blocks: BlocksView, mu: Integer
) -> None:
    def add(before: Sums) -> Sums:
        rotated = su3_product(g.two_rows(x), link.as_factor.su3(x), g.su3(x.forward(mu)).dagger)
        return (Matrix.from_reals(before) + rotated).reals()

    total[blocks.of(x)] = unless_zero(blocks.is_upper(x, mu), total.load(blocks.of(x)), add)


@field_of(TWO_ROW_REALS)
def _nearest(x: Site, field: FieldView) -> Matrix:
    """The zero links of an open boundary stay so."""
    return nearest_su3(total := field.matrix(x), otherwise=total)


def blocked_links(links: Links, transform: Field, blocks: Blocks) -> Links:
    """Changes `transform`, so that each block is fixed within itself."""
    for parity in (0, 1) * SWEEPS:
        _relax_in_blocks(links, transform, blocks, parity=parity)
    totals = [Field(blocks.lattice, MATRIX_REALS, np.float32) for _ in links]
    for mu, (link, total) in enumerate(zip(links, totals, strict=True)):
        _add_crossing(link, transform, total, blocks, np.uint64(mu), halo=[(transform, mu, 1)])
    return [_nearest(total) for total in totals]


@SiteKernel
def rotate_blocks(x: Site, transform: FieldView, of_blocks: FieldView, blocks: BlocksView) -> None:
    transform[x] = of_blocks.su3(blocks.of(x)) @ transform.su3(x)
