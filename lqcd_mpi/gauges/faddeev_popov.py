"""The Faddeev-Popov operator: M w is half the change of Delta_F under G = 1 + w.

2 M w = [w(x) X_F(x) - sum_mu (U_mu(x) w(x + mu) + U_mu(x - mu)^+ w(x - mu))], which on unit links
makes M minus the Laplacian. Its antisymmetric part is the commutator of w with Delta_F, over 4.
"""

import functools
from enum import Enum

import numpy as np

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.halo import Exchange, faces, incoming_links
from lqcd_mpi.lattice.kernel import Launch, SiteKernel
from lqcd_mpi.lattice.links import has_open_ends
from lqcd_mpi.lattice.site import FieldView, LinksView, Site, Sums, accumulated, link_along
from lqcd_mpi.simd.vector import Integer, Real
from lqcd_mpi.spectral.modes import Filter, inverse
from lqcd_mpi.su3.matrix import TWO_ROW_REALS, Matrix, sum_of_products


class Part(Enum):
    WHOLE = "M"
    TRANSPOSE = "its transpose"
    SYMMETRIC = "their mean"


@SiteKernel
def _faddeev_popov(
    x: Site,
    links: LinksView,
    field: FieldView,
    image: FieldView,
    other: FieldView,
    part: Part,
    scale: Real,
) -> Sums:
    def add(mu: Integer, totals: list[Matrix]) -> list[Matrix]:
        (x_f, hops), link, behind = totals, link_along(links, mu), x.backward(mu)
        for u, y in ((link.su3(x), x.forward(mu)), (link.su3(behind).dagger, behind)):
            x_f, hops = x_f + u, sum_of_products([(u, field.algebra(y).matrix())], hops)
        return [x_f, hops]

    x_f, hops = accumulated(x, len(links), add, count=2)
    if part is not Part.WHOLE:
        x_f = x_f.dagger if part is Part.TRANSPOSE else (x_f + x_f.dagger) * 0.5
    here = field.algebra(x)
    image[x] = result = sum_of_products([(here.matrix(), x_f)], -hops).algebra() * scale
    return here.dot(result), here.dot(other.algebra(x))


def bind_m(
    links: Links, field: Field, image: Field, other: Field, part: Part, factor: float = 1
) -> Launch:
    """`factor` M, as `Operator.bind` has it. The links need their ghosts. Collective."""
    halo = faces(field, directions=range(len(links)))
    return _faddeev_popov.bind(links, field, image, other, part, factor / 2, sums=2, halo=halo)


class FaddeevPopov:
    """M of three links a site, or of four. Collective.

    `is_symmetric` drops the antisymmetric part, which is then only what a fixing has left of dA.
    """

    def __init__(self, links: Links, is_symmetric: bool) -> None:
        self.lattice, self.is_symmetric, self._links = links[0].lattice, is_symmetric, links
        self.inverse_laplacian = Filter(self.lattice, inverse, len(links), has_open_ends(links))
        Exchange(incoming_links(links)).finish()

    @functools.cached_property
    def _single(self) -> Links:
        links = [link.copy(np.float32, TWO_ROW_REALS) for link in self._links]
        Exchange(incoming_links(links)).finish()
        return links

    def bind(self, field: Field, image: Field, other: Field, transposed: bool = False) -> Launch:
        part = Part.SYMMETRIC if self.is_symmetric else Part.TRANSPOSE if transposed else Part.WHOLE
        links = self._single if field.dtype == np.float32 else self._links
        return bind_m(links, field, image, other, part)
