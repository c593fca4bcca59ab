"""Exact R_xi gauge: dA = Lambda, that is R = Delta_F - 2 i g Lambda = 0.

theta_R = mean Tr R R^+. No functional has R as its gradient; the value reported is that of Landau
gauge. The Jacobian of R is twice the Faddeev-Popov operator, and is weighed with W = 1/p^2.
A sweep is the method of Cucchieri, Mendes and Santos (arXiv:0907.4138): relaxation on
X_F - i g Lambda.
"""

import functools
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.gauges.faddeev_popov import bind_m
from lqcd_mpi.gauges.framed_filter import FramedFilter
from lqcd_mpi.gauges.functional import Functional
from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.gauges.landau import FRAME, Landau, delta_f_at
from lqcd_mpi.gauges.stored import Condition
from lqcd_mpi.lattice import Field, Links, faces, incoming_links
from lqcd_mpi.lattice.halo import Exchange
from lqcd_mpi.lattice.kernel import (
    FieldView,
    Launch,
    LinksView,
    Real,
    Site,
    SiteKernel,
    Sums,
    Views,
)
from lqcd_mpi.lattice.relay import RelayView, relay_of
from lqcd_mpi.lattice.site import hop
from lqcd_mpi.solvers.problem import Reading
from lqcd_mpi.spectral.modes import Filter, inverse
from lqcd_mpi.su3.group import overrelax
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, TWO_ROW_REALS


@SiteKernel
def _rxi_residual(x: Site, links: LinksView, fields: Views, relay: RelayView, kept: Views) -> Sums:
    """`kept` has room for U^G and Delta_F, or for nothing."""
    transform, source, residual = fields
    delta, value = delta_f_at(x, links, transform, relay, kept[:-1])
    residual[x] = r = delta - source.algebra(x) * 2.0
    if kept:
        kept[-1][x] = delta
    return value, r.norm2()


@SiteKernel
def _rxi_relax(
    x: Site, links: LinksView, transform: FieldView, source: FieldView, omega: Real
) -> Sums:
    neighbourhood = hop(x, links, transform)
    g = transform.su3(x)
    x_f = g @ neighbourhood
    weight = x_f - source.algebra(x).matrix()
    transform[x] = overrelax(g, weight, omega)
    return 24 - x_f.real_trace(), weight.algebra().norm2()


class RxiFunctional(Functional):
    """`source` is i g Lambda. G should start near Landau gauge.

    Only R ever needs double precision: its Jacobian is always applied in single.
    """

    on_right = False
    single_precision_theta = 1e-10
    memory = 0

    def __init__(self, links: Links, source: Field, alpha_g2: float) -> None:
        super().__init__(links)
        self._source, self._alpha_g2 = source, alpha_g2
        self.inverse_laplacian = Filter(self.lattice, inverse, is_open=self.is_open)

    @functools.cached_property
    def _kept(self) -> list[Field]:
        return [Field(self.lattice, n, np.float32) for n in [TWO_ROW_REALS] * 4 + [ALGEBRA_REALS]]

    def _residual(self, transform: Field, out: Field, kept: list[Field]) -> Reading:
        fields = transform, self.like(transform, self._source), out
        arguments = self.links_like(transform), fields, relay_of(self.lattice.layout), kept
        value, norm2 = _rxi_residual(*arguments, sums=2, halo=faces(transform))
        return Reading(value, norm2 / self.lattice.volume)

    def evaluate(self, transform: Field, gradient: Field) -> Reading:
        return self._residual(transform, gradient, [])

    def linearise(self, transform: Field, residual: Field) -> Reading:
        reading = self._residual(transform, residual, self._kept)
        Exchange(incoming_links(self._kept[:-1])).finish()
        return reading

    def preconditioner(self) -> Filter:
        return self.inverse_laplacian

    def smoother(self) -> FramedFilter:
        return FramedFilter(self._source, self.is_open, self._alpha_g2)

    def bind(self, field: Field, image: Field, other: Field, transposed: bool = False) -> Launch:
        *links, delta = self._kept
        return bind_m(links, (field, image, other), delta if transposed else None, factor=2)

    def sweep(self, transform: Field, omega: float) -> Reading:
        fields = self.links_like(transform), transform, self._source
        halo = faces(transform)
        even, odd = (_rxi_relax(*fields, omega, sums=2, parity=p, halo=halo) for p in (0, 1))
        return Reading(even[0] + odd[0], (even[1] + odd[1]) / self.lattice.volume)


@dataclass(frozen=True)
class Rxi(Gauge):
    alpha: float = 0.0

    name, label = "rxi", r"$R_\xi$"
    bytes_per_site, has_faddeev_popov = 3600, True
    advice = "alpha g^2 has worked up to 2.5 on 8^4 and up to 1 on 24^4, at beta = 6"

    def plan(self, source: Field, g2: float, by_relaxation: bool) -> Plan:
        if not self.alpha:
            return Landau().plan(source, g2, by_relaxation)
        exact = functools.partial(RxiFunctional, source=source, alpha_g2=self.alpha * g2)
        return Plan([FRAME], on_best_copy=Stage("R_xi", exact))

    def facts(self, found: Condition) -> dict[str, float]:
        return {}

    def why_not_in(self, links: Links, g2: float | None) -> str | None:
        """theta_F is 16 g^2 times the variance of Lambda's 8 Vol numbers: allow six sigma."""
        alpha = self.condition(links).theta / (16 * (g2 or 1))
        if g2 and abs(alpha / self.alpha - 1) > 3 / links[0].lattice.volume ** 0.5:
            return f"at g^2 = {g2:.4g}, dA has the size of alpha = {alpha:.3g}"
        return super().why_not_in(links, g2)
