"""Cabibbo-Marinari updates for the Wilson action, S = -(beta/3) sum Re Tr plaquette. Collective.

A link's new value depends on the seed, the update's number and its neighbours, bit for bit, and
not on the ranks or the vector width.
"""

from collections.abc import Iterator

import numpy as np

from lqcd_mpi.lattice import Links, key_for
from lqcd_mpi.lattice.halo import exchange_with_edges
from lqcd_mpi.lattice.kernel import FieldView, Integer, LinksView, Real, Site, SiteKernel
from lqcd_mpi.lattice.site import link_along, sum_over
from lqcd_mpi.lattice.streams import site_numbers, stream_at
from lqcd_mpi.montecarlo.heatbath import draw_su2
from lqcd_mpi.su3.group import Quaternion, update_in_subgroups
from lqcd_mpi.su3.matrix import TWO_ROW_REALS, Matrix


def _staples(x: Site, links: LinksView, mu: Integer) -> Matrix:
    def two_rows_of(left: Matrix, right: Matrix) -> Matrix:
        return Matrix.from_reals((left @ right).reals()[:TWO_ROW_REALS])

    def factors(count: Integer) -> Iterator[tuple[Matrix, Matrix]]:
        nu = (mu + count + 1) & 3
        along, across = link_along(links, mu), link_along(links, nu)
        upper = two_rows_of(across.su3(x.forward(mu)), along.su3(x.forward(nu)).dagger)
        yield upper, across.su3(x).dagger
        below = x.backward(nu)
        lower = two_rows_of(along.su3(below), across.su3(below.forward(mu)))
        yield lower.dagger, across.su3(below)

    return sum_over(x, 3, factors)


@SiteKernel
def _heatbath(
    x: Site, links: LinksView, mu: Integer, beta: Real, key: Integer, sites: FieldView
) -> None:
    def thermal(subgroup: int, length: Real, best: Quaternion) -> Quaternion:
        return draw_su2(length * beta * (1 / 3), stream_at(x, key, sites), subgroup) @ best

    staples, along = _staples(x, links, mu), link_along(links, mu)
    link = along.su3(x)
    along[x] = update_in_subgroups(link, link @ staples, thermal)


@SiteKernel
def _overrelaxation(x: Site, links: LinksView, mu: Integer) -> None:
    staples, along = _staples(x, links, mu), link_along(links, mu)
    link = along.su3(x)
    along[x] = update_in_subgroups(link, link @ staples, lambda _n, _k, best: best @ best)


def update(links: Links, beta: float, overrelaxations: int, stream: str, number: int) -> None:
    """One heatbath sweep, then so many overrelaxation sweeps, in place."""
    sites = site_numbers(links[0].lattice)
    exchange_with_edges(*links)
    for sweep in range(1 + overrelaxations):
        for mu in range(4):
            for parity in (0, 1):
                if sweep == 0:
                    key = key_for(stream, "heatbath", number, mu)
                    _heatbath(links, np.uint64(mu), beta, key, sites, parity=parity)
                else:
                    _overrelaxation(links, np.uint64(mu), parity=parity)
                exchange_with_edges(links[mu])
