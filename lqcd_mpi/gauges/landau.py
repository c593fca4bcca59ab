"""Landau gauge: the minimum of F_U.

X_F(x) = sum_mu U^G_mu(x) + U^G_mu(x - mu)^+ and Delta_F = [X_F]. The value is
g^2 Vol F_U = sum_x (24 - Re Tr X_F), and its gradient is Delta_F.
theta_F = mean Tr Delta_F Delta_F^+.
"""

from lqcd_mpi.gauges.faddeev_popov import bind_m
from lqcd_mpi.gauges.functional import Functional
from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.lattice import Field, Links, faces
from lqcd_mpi.lattice.kernel import Integer, Launch, Real, SiteKernel
from lqcd_mpi.lattice.relay import RelayView, relay_of
from lqcd_mpi.lattice.site import FieldView, LinksView, Site, Sums, hop, link_along
from lqcd_mpi.solvers.problem import Reading
from lqcd_mpi.spectral.modes import Preconditioner
from lqcd_mpi.spectral.two_grid import inverse_laplacian
from lqcd_mpi.su3.group import overrelax
from lqcd_mpi.su3.matrix import su3_product

# A larger lattice has a longer plateau, and a small one none to speak of.
_FRICTION_TIMES_EXTENT, _LEAST_FRICTION, _LEAST_PLATEAU_VOLUME = 2.5, 0.06, 10**4


@SiteKernel
def _landau_gradient(
    x: Site, links: LinksView, transform: FieldView, gradient: FieldView, relay: RelayView
) -> Sums:
    def rotated(mu: Integer, tail: Site, head: Site) -> Sums:
        g, u = transform.as_factor, link_along(links, mu).as_factor
        link = su3_product(g.two_rows(tail.without_prefetch()), u.su3(tail), g.su3(head).dagger)
        return [*link.algebra().parts, link.real_trace()]

    delta, (trace,) = relay.divergence(x, len(links), rotated, extras=1)
    gradient[x] = delta
    return 6 * len(links) - 2 * trace, delta.norm2()


@SiteKernel
def _landau_relax(x: Site, links: LinksView, transform: FieldView, omega: Real) -> Sums:
    neighbourhood = hop(x, links, transform)
    g = transform.su3(x)
    x_f = g @ neighbourhood
    transform[x] = overrelax(g, x_f, omega)
    return 6 * len(links) - x_f.real_trace(), x_f.algebra().norm2()


class LandauFunctional(Functional):
    directions = 4
    on_right = False
    single_precision_theta = 1e-10
    memory = 2
    opening_sweeps = 12

    def __init__(self, links: Links) -> None:
        super().__init__(links)
        if self.lattice.volume >= _LEAST_PLATEAU_VOLUME:
            self.friction = max(_FRICTION_TIMES_EXTENT / self.lattice.volume**0.25, _LEAST_FRICTION)

    def preconditioner(self) -> Preconditioner:
        return inverse_laplacian(self.lattice, self.directions, 0.5, self.is_open)

    def evaluate(self, transform: Field, gradient: Field) -> Reading:
        relay = relay_of(self.lattice.layout)
        value, residual = self._launch(_landau_gradient, transform, gradient, relay)()
        return Reading(value, residual / self.lattice.volume)

    def hessian(self, transform: Field, step: Field, image: Field, other: Field) -> Launch:
        links = self.links_in_frame(transform)[: self.directions]
        return bind_m(links, (step, image, other), None, factor=2)

    def sweep(self, transform: Field, omega: float) -> Reading:
        even, odd = (self._launch(_landau_relax, transform, 0.0, parity=p)(omega) for p in (0, 1))
        return Reading(even[0] + odd[0], (even[1] + odd[1]) / self.lattice.volume)

    def _launch(
        self, kernel: SiteKernel, transform: Field, *others: object, parity: int | None = None
    ) -> Launch:
        key = transform, others, parity
        if key not in self.launches:
            links = self.links_like(transform)[: self.directions]
            halo = faces(transform, directions=range(self.directions))
            self.keep(key, kernel.bind(links, transform, *others, sums=2, parity=parity, halo=halo))
        return self.launches[key]


class Landau(Gauge):
    name, label, theta_name = "landau", "Landau", "theta_F"
    has_faddeev_popov = True

    def plan(self, source: Field, g2: float, by_relaxation: bool) -> Plan:
        return Plan([Stage("Landau", LandauFunctional)])


# Other gauges start here: the Fourier preconditioner needs smooth links, and steps on the right of
# a second G turn the soft modes into plane waves. A frame only has to have settled on its copy.
FRAME = Stage("Landau frame", LandauFunctional, theta=1e-7)
