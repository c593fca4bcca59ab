"""Exact R_xi gauge: dA = Lambda, that is R = Delta_F - 2 i g Lambda = 0.

The value is <R, s>/2 with s = R / p^2. Its gradient is
[X_F s - sum_mu (U^G_mu(x) s(x + mu) + U^G_mu(x - mu)^+ s(x - mu))], and theta_R = mean Tr R R^+.
A sweep is the method of Cucchieri, Mendes and Santos (arXiv:0907.4138): relaxation on
X_F - i g Lambda, a fixed-point iteration with no functional that must fall.
"""

import functools
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.gauges.functional import Functional
from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.gauges.landau import FRAME, Landau, LandauFunctional
from lqcd_mpi.gauges.stored import Condition
from lqcd_mpi.lattice import Field, Links, faces
from lqcd_mpi.lattice.kernel import FieldView, LinksView, Real, Site, SiteKernel, Sums, Views
from lqcd_mpi.lattice.patch import Patch
from lqcd_mpi.lattice.site import hop
from lqcd_mpi.solvers.problem import Reading
from lqcd_mpi.solvers.vectors import change_on_right, zero_vector
from lqcd_mpi.spectral.modes import Filter, inverse
from lqcd_mpi.su3.group import overrelax
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS, TWO_ROW_REALS, sum_of_products


@SiteKernel
def _rxi_residual(x: Site, links: LinksView, fields: Views, rounded: FieldView | None) -> Sums:
    transform, source, neighbourhood, residual = fields
    neighbourhood[x] = around = hop(x, links, transform)
    g = transform.su3(x)
    residual[x] = r = (g @ around).algebra() - source.algebra(x) * 2.0
    if rounded:
        rounded[x] = g
    return [r.norm2()]


@SiteKernel
def _rxi_weigh(
    x: Site, transform: FieldView, residual: FieldView, smooth: FieldView, stored: FieldView
) -> Sums:
    s = smooth.algebra(x)
    stored[x] = s.matrix() @ transform.su3(x)
    return [s.dot(residual.algebra(x))]


@SiteKernel
def _rxi_gradient(x: Site, links: LinksView, fields: Views, gradient: FieldView) -> None:
    transform, neighbourhood, stored = fields
    # Carried back by G^+ ... G. `stored` is s G, and s^+ = -s gives the hop its sign.
    pairs = [(hop(x, links, stored), transform.su3(x)), (neighbourhood.matrix(x), stored.matrix(x))]
    gradient[x] = sum_of_products(pairs).algebra()


@SiteKernel
def _rxi_change(x: Site, links: LinksView, fields: Views, out: FieldView) -> None:
    transform, neighbourhood, stored = fields
    pairs = [(transform.su3(x), hop(x, links, stored)), (stored.matrix(x), neighbourhood.matrix(x))]
    out[x] = sum_of_products(pairs).algebra()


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
    """`source` is i g Lambda. Except for sweeps, the links should be near Landau gauge.

    Only R ever needs double precision: its Jacobian is always applied in single.
    """

    on_right = True
    mixes_precisions = True
    single_precision_theta = 1e-10
    memory = 4
    remembered_reals = ALGEBRA_REALS

    def __init__(self, links: Links, source: Field, alpha_g2: float) -> None:
        super().__init__(links)
        self._source, self._alpha_g2 = source, alpha_g2
        self.rounding_scale = 0.0
        mass = 0.25 * max(alpha_g2, 1) ** 2
        weights = {
            "W": inverse,
            "root of W": lambda p2: inverse(p2) ** 0.5,
            "P": lambda p2: 1 / (4 * (p2 + mass)),
            "1/P": lambda p2: 4 * (p2 + mass),
        }
        make = functools.partial(Filter, self.lattice, is_open=self.is_open)
        self._filter = functools.cache(lambda name: make(weights[name]))

    def preconditioner(self) -> Filter:
        mass = 0.05 + 0.07 * self._alpha_g2
        return Filter(self.lattice, lambda p2: inverse(4 * (p2 + mass)), is_open=self.is_open)

    def smooth(self, source: Field, out: Field) -> None:
        self._filter("P")(source, out)

    def roughen(self, source: Field, out: Field) -> None:
        self._filter("1/P")(source, out)

    def on_patch(self, patch: Patch, transform: Field) -> tuple["RxiFunctional", Field]:
        links, g = patch.cut_links(self._links, transform)
        return RxiFunctional(links, patch.cut(self._source), self._alpha_g2), g

    def roughness(self, transform: Field) -> float:
        """F_U: the lower it is, the fewer links have turned past their greatest A."""
        return LandauFunctional(self._links).evaluate(transform, zero_vector(self.lattice)).value

    def residual(self, transform: Field, out: Field) -> float:
        in_double = transform.dtype == np.float64
        self._at = self.scratch("G", TWO_ROW_REALS, np.float32) if in_double else transform
        links, source = self.links_like(transform), self.like(transform, self._source)
        fields = transform, source, self.scratch("X", MATRIX_REALS, np.float32), out
        rounded = self._at if in_double else None
        (norm2,) = _rxi_residual(links, fields, rounded, sums=1, halo=faces(transform))
        return norm2 / self.lattice.volume

    def pull_back(self, force: Field, gradient: Field) -> float:
        around, stored = (self.scratch(n, MATRIX_REALS, np.float32) for n in "XK")
        smooth, at = self.scratch("s", ALGEBRA_REALS, np.float32), self._at
        self._filter("W")(force, smooth)
        (overlap,) = _rxi_weigh(at, force, smooth, stored, sums=1)
        _rxi_gradient(self.links_like(at), (at, around, stored), gradient, halo=faces(stored))
        return overlap / 2

    def push_forward(self, step: Field, out: Field) -> None:
        around, stored = (self.scratch(n, MATRIX_REALS, np.float32) for n in "XK")
        at = self._at
        change_on_right(at, step, stored)
        _rxi_change(self.links_like(at), (at, around, stored), out, halo=faces(stored))
        self._filter("root of W")(out, out)

    def evaluate(self, transform: Field, gradient: Field) -> Reading:
        theta = self.residual(transform, gradient)
        return Reading(self.pull_back(gradient, gradient), theta)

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
    advice = "at a large alpha there may be no solution"

    def plan(self, source: Field, g2: float, by_relaxation: bool) -> Plan:
        if not self.alpha:
            return Landau().plan(source, g2, by_relaxation)
        exact = Stage("R_xi", lambda links: RxiFunctional(links, source, self.alpha * g2))
        return Plan([FRAME], on_best_copy=exact)

    def facts(self, found: Condition) -> dict[str, float]:
        return {}

    def why_not_in(self, links: Links, g2: float | None) -> str | None:
        """theta_F is 16 g^2 times the variance of Lambda's 8 Vol numbers: allow six sigma."""
        alpha = self.condition(links).theta / (16 * (g2 or 1))
        if g2 and abs(alpha / self.alpha - 1) > 3 / links[0].lattice.volume ** 0.5:
            return f"at g^2 = {g2:.4g}, dA has the size of alpha = {alpha:.3g}"
        return super().why_not_in(links, g2)
