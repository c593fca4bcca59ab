"""Cabibbo-Marinari updates for the Wilson action, S = -(beta/3) sum Re Tr plaquette. Collective.

A link's new value depends on the seed, the update's number and its neighbours, bit for bit, and
not on the ranks or the vector width.
"""

from collections.abc import Iterator

import numpy as np

from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.halo import exchange_with_edges
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, LinksView, Site
from lqcd_mpi.lattice.streams import key_for, site_numbers, stream_at
from lqcd_mpi.montecarlo.heatbath import draw_su2
from lqcd_mpi.su3.group import Quaternion, update_in_subgroups
from lqcd_mpi.su3.matrix import Matrix, sum_of_products
from lqcd_mpi.su3.vector import Integer, Real


def _staples(x: Site, links: LinksView, directions: list[Integer]) -> Matrix:
    """Around links[0], which points along directions[0]."""
    mu, along = directions[0], links[0]

    def two_rows_of(left: Matrix, right: Matrix) -> Matrix:
        return Matrix.from_reals((left @ right).reals()[:12])

    def factors() -> Iterator[tuple[Matrix, Matrix]]:
        for nu, across in zip(directions[1:], links[1:], strict=True):
            above, below = x.forward(nu), x.backward(nu)
            upper = two_rows_of(across.su3(x.forward(mu)), along.su3(above).dagger)
            yield upper, across.su3(x).dagger
            lower = two_rows_of(along.su3(below), across.su3(below.forward(mu)))
            yield lower.dagger, across.su3(below)

    return sum_of_products(factors())


@SiteKernel
def _heatbath(
    x: Site, links: LinksView, directions: list[Integer], beta: Real, key: Integer, sites: FieldView
) -> None:
    stream = stream_at(x, key, sites)

    def thermal(subgroup: int, length: Real, best: Quaternion) -> Quaternion:
        return draw_su2(length * beta * (1 / 3), stream, subgroup) @ best

    staples, link = _staples(x, links, directions), links[0].su3(x)
    links[0][x] = update_in_subgroups(link, link @ staples, thermal)


@SiteKernel
def _overrelaxation(x: Site, links: LinksView, directions: list[Integer]) -> None:
    staples, link = _staples(x, links, directions), links[0].su3(x)
    links[0][x] = update_in_subgroups(link, link @ staples, lambda _n, _k, best: best @ best)


def update(links: Links, beta: float, overrelaxations: int, seed: int, number: int) -> None:
    """One heatbath sweep, then so many overrelaxation sweeps, in place."""
    sites = site_numbers(links[0].lattice)
    exchange_with_edges(*links)
    for sweep in range(1 + overrelaxations):
        for mu in range(4):
            # The directions are given at run time, so that one kernel serves all four.
            order = [(mu + n) % 4 for n in range(4)]
            turned = [links[nu] for nu in order], [np.uint64(nu) for nu in order]
            for parity in (0, 1):
                if sweep == 0:
                    key = key_for(seed, "heatbath", number, mu)
                    _heatbath(*turned, beta, key, sites, parity=parity)
                else:
                    _overrelaxation(*turned, parity=parity)
                exchange_with_edges(links[mu])
