"""Landau gauge: the minimum of F_U.

X_F(x) = sum_mu U^G_mu(x) + U^G_mu(x - mu)^+ and Delta_F = [X_F]. The value is
g^2 Vol F_U = sum_x (24 - Re Tr X_F), and its gradient is Delta_F.
theta_F = mean Tr Delta_F Delta_F^+.
"""

import itertools
import math

from lqcd_mpi.gauges import blocked
from lqcd_mpi.gauges.faddeev_popov import bind_m
from lqcd_mpi.gauges.functional import Functional
from lqcd_mpi.gauges.gauge import Gauge, Plan, Stage
from lqcd_mpi.lattice import Field, faces
from lqcd_mpi.lattice.blocks import Blocks, blocks_of
from lqcd_mpi.lattice.kernel import Integer, Launch, Real, SiteKernel
from lqcd_mpi.lattice.links import translated, unit_field
from lqcd_mpi.lattice.relay import RelayView, relay_of
from lqcd_mpi.lattice.site import FieldView, LinksView, Site, Sums, hop, link_along
from lqcd_mpi.solvers.minimise.lbfgs import lbfgs
from lqcd_mpi.solvers.problem import Reading
from lqcd_mpi.spectral.modes import Preconditioner
from lqcd_mpi.spectral.two_grid import inverse_laplacian
from lqcd_mpi.su3.group import overrelax
from lqcd_mpi.su3.matrix import Algebra, su3_product

# Smaller lattices have few defects, and blocking them would cost more than it saves.
_LEAST_VOLUME_TO_BLOCK = 1500
# Enough for the blocks to have settled on their copy.
_BLOCKS_THETA, _BLOCKS_EFFORT = 1e-5, 1000
# These smooth what the blocks' edges leave, or without blocks the links as they came.
_SWEEPS_AFTER_BLOCKS, _SWEEPS_ALONE, _OMEGA = 2, 12, 1.72


def delta_f_at(
    x: Site, links: LinksView, transform: FieldView, relay: RelayView, kept: LinksView = ()
) -> tuple[Algebra, Real]:
    """Of U^G, which may be `kept`; and this site's share of the value."""

    def rotated(mu: Integer, tail: Site, head: Site) -> Sums:
        g, u = transform.as_factor, link_along(links, mu).as_factor
        link = su3_product(g.two_rows(tail.without_prefetch()), u.su3(tail), g.su3(head).dagger)
        if kept and tail is x:
            link_along(kept, mu)[x] = link
        return [*link.algebra().parts, link.real_trace()]

    delta, (trace,) = relay.divergence(x, len(links), rotated, extras=1)
    return delta, 6 * len(links) - 2 * trace


@SiteKernel
def _landau_gradient(
    x: Site, links: LinksView, transform: FieldView, gradient: FieldView, relay: RelayView
) -> Sums:
    delta, value = delta_f_at(x, links, transform, relay)
    gradient[x] = delta
    return value, delta.norm2()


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
    memory = 3

    def head_start(self, transform: Field) -> int:
        fits = Blocks.fit(self.lattice, self.directions)
        has_blocks = fits and self.lattice.volume >= _LEAST_VOLUME_TO_BLOCK
        cost = self._fix_blocks(transform) if has_blocks else 0
        for _ in range(sweeps := _SWEEPS_AFTER_BLOCKS if has_blocks else _SWEEPS_ALONE):
            self.sweep(transform, _OMEGA)
        return cost + sweeps

    def _fix_blocks(self, transform: Field) -> int:
        """The coarse problem gets its own head start, from blocks of blocks."""
        blocks, spent = blocks_of(self.lattice, self.directions), itertools.count(1)
        # With the same blocks, random starts would keep finding the same few copies.
        offset = [mu for mu in range(self.directions - self.is_open) if self.start_key >> mu & 1]
        links = self.links_like(transform)[: self.directions]
        links = [translated(link, offset, forward=True) for link in links]
        coarse = type(self)(blocked.blocked_links(links, transform, blocks))
        coarse.start_key, start = self.start_key >> 4, unit_field(blocks.lattice)
        found = lbfgs(coarse, start, _BLOCKS_THETA, lambda *_: next(spent) < _BLOCKS_EFFORT)
        blocked.rotate_blocks(transform, found, blocks)
        if offset:
            transform.body[...] = translated(transform, offset, forward=False).body
        return blocked.SWEEPS + math.ceil(next(spent) / 2**self.directions)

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


# Other gauges start here: the Fourier preconditioner needs smooth links, and the driven gauge's
# soft modes are plane waves there. A frame only has to have settled on its copy.
FRAME = Stage("Landau frame", LandauFunctional, theta=1e-7)
