"""The Faddeev-Popov operator: M w is half the change of a gauge's residual under G = 1 + w.

For the linear field, 2 M w is the divergence of [w(x) U_mu(x) - U_mu(x) w(x + mu)], which on unit
links makes M minus the Laplacian. The logarithmic field has c U for U, and the change of c besides.
The antisymmetric part is the commutator of w with Delta_F, over 4. In Curci-Ferrari gauge, 2 M w
also has -[w G eta].
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lqcd_mpi.gauges.framed_filter import FramedFilter, massive_inverse
from lqcd_mpi.gauges.gluon_field import LINEAR, LOG, LOG_FACTOR, log_factor_at, log_factors
from lqcd_mpi.gauges.stored import delta_f
from lqcd_mpi.lattice import MATRIX, Field, Links
from lqcd_mpi.lattice.arithmetic import scale
from lqcd_mpi.lattice.kernel import (
    Current,
    FieldView,
    Integer,
    Launch,
    LinksView,
    Real,
    Site,
    SiteKernel,
    Sums,
    field_of,
    link_along,
)
from lqcd_mpi.lattice.links import has_open_ends, in_single_precision
from lqcd_mpi.solvers.vectors import products
from lqcd_mpi.spectral.modes import Filter, Laplacian, Preconditioner, inverse
from lqcd_mpi.su3.matrix import Matrix, bracket_of_products

# Rounding the links to single precision gives them about this theta_F anyway.
_NEGLIGIBLE_THETA = 1e-13
_Fields: TypeAlias = tuple[LinksView, LinksView, FieldView, FieldView, FieldView, FieldView | None]


@SiteKernel
def _faddeev_popov(x: Site, fields: _Fields, weights: Sums, scale: Real) -> Sums:
    links, factors, field, image, other, twist = fields

    def change(mu: Integer, tail: Site, head: Site) -> Current:
        w, u = field.as_factor, link_along(links, mu).as_factor
        at_tail, at_head, link = w.algebra(tail.without_prefetch()), w.algebra(head), u.su3(tail)
        if not factors:
            return Current(bracket_of_products([(at_tail, link), (at_head, -link.dagger)]))
        c, by_real, by_imaginary = log_factor_at(tail, link_along(factors, mu))
        of_trace, scaled = ((at_tail - at_head).matrix() @ link).trace(), link * c
        of_c = by_real * of_trace.re + by_imaginary * of_trace.im
        at_fixed_c = bracket_of_products([(at_tail, scaled), (at_head, -scaled.dagger)])
        return Current(at_fixed_c + (link * of_c).algebra())

    result, _ = x.divergence(len(links), change, weights=weights)
    here = field.algebra(x.without_prefetch())
    if twist:
        matrix = twist.matrix(x) if twist.kind == MATRIX else twist.algebra(x).matrix()
        result -= bracket_of_products([(here, matrix)])
    image[x] = result = result * scale
    return here.dot(result), here.dot(other.algebra(x))


class Background(NamedTuple):
    """The links that M is made of, with the `log_factors` of each if the field is logarithmic."""

    links: Links
    factors: Links
    weights: Sequence[float]

    @staticmethod
    def of(links: Links, weights: Sequence[float], gluon_field: str) -> "Background":
        logarithmic = links if gluon_field == LOG else ()
        factors = [Field(link.lattice, LOG_FACTOR, link.dtype) for link in logarithmic]
        (background := Background(links, factors, weights)).follow_links()
        return background

    def follow_links(self) -> None:
        """Call it after the links have changed."""
        for link, factor in zip(self.links, self.factors, strict=False):
            log_factors(link, out=factor)

    def bind(self, vectors: Sequence[Field], twist: Field | None, factor: float) -> Launch:
        """A launch that applies `factor` M, with the three `vectors` of `Operator.bind`.

        2 M w loses [w `twist`]. So a twist of Delta_F gives the transpose of M, and half of that
        its symmetric part.
        """
        fields = self.links, self.factors, *vectors, twist
        return _faddeev_popov.bind(fields, self.weights, factor / 2)


@field_of(MATRIX)
def _symmetric_twist(x: Site, g_eta: FieldView, delta: FieldView) -> Matrix:
    return g_eta.matrix(x) + (delta.algebra(x) - g_eta.matrix(x).algebra()).matrix(0.5)


class FaddeevPopov:
    """The Faddeev-Popov operator M, of three links a site or of four. Collective.

    `is_symmetric` drops the antisymmetric part, which is then only what a fixing has left of dA.
    """

    # The constant fields are left out.
    has_zero_modes = True

    def __init__(
        self,
        links: Links,
        is_symmetric: bool,
        weights: Sequence[float] = (),
        gluon_field: str = LINEAR,
    ) -> None:
        self.lattice, self.is_symmetric, self.links = links[0].lattice, is_symmetric, links
        self._laplacian = Laplacian.of(len(links), has_open_ends(links), weights)
        self.inverse_laplacian = Filter(self.lattice, inverse, self._laplacian)
        self._gluon_field, self._backgrounds = gluon_field, dict[bool, Background]()
        twist = delta_f(links, self._laplacian.weights, gluon_field).copy(np.float32)
        (norm2,) = products(twist, [twist])
        if is_symmetric:
            scale(twist, 0.5)
        self._twist = twist if norm2 > _NEGLIGIBLE_THETA * self.lattice.volume else None

    def add_eta(self, g_eta: Field, mass: float) -> None:
        """Makes it the operator of Curci-Ferrari gauge, whose long waves feel about that mass."""
        delta = delta_f(self.links, self._laplacian.weights)
        self._twist = _symmetric_twist(g_eta, delta).copy(np.float32)
        self.inverse_laplacian = Filter(self.lattice, lambda p2: 1 / (p2 + mass), self._laplacian)
        self.has_zero_modes = False

    def normal_preconditioner(self) -> Preconditioner:
        if self.is_symmetric or not self._twist:
            return self.inverse_laplacian
        scale(source := self._twist.copy(), 0.5)
        massive = massive_inverse(self.lattice, self._laplacian, 1.0, alpha_g2=1)
        return FramedFilter(massive, source, self.inverse_laplacian)

    def bind(self, field: Field, image: Field, other: Field, transposed: bool = False) -> Launch:
        if (is_single := field.dtype == np.float32) not in self._backgrounds:
            links = in_single_precision(self.links) if is_single else self.links
            made = Background.of(links, self._laplacian.weights, self._gluon_field)
            self._backgrounds[is_single] = made
        twist = self._twist if self.is_symmetric or transposed else None
        return self._backgrounds[is_single].bind((field, image, other), twist, 1)
