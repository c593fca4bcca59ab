"""Cabibbo-Marinari updates for the Wilson action, S = -(beta/3) sum Re Tr plaquette. Collective.

A link's new value depends on the seed, the update's number and its neighbours, bit for bit, and
not on the ranks or the vector width.
"""

from collections.abc import Sequence

from lqcd_mpi.lattice import MATRIX, Field, Lattice, Links, key_for
from lqcd_mpi.lattice.kernel import FieldView, Integer, Real, Site, SiteKernel
from lqcd_mpi.lattice.links import unit_field
from lqcd_mpi.lattice.staples import PlaneView, planes_of, staples
from lqcd_mpi.lattice.streams import random_group, site_numbers, stream_at
from lqcd_mpi.su3.group import Quaternion, update_in_subgroups
from lqcd_mpi.su3.heatbath import draw_su2


@SiteKernel
def _heatbath(
    x: Site, planes: Sequence[PlaneView], mu: Integer, beta: Real, key: Integer, sites: FieldView
) -> None:
    def thermal(subgroup: int, length: Real, best: Quaternion) -> Quaternion:
        return draw_su2(length * beta * (1 / 3), stream_at(x, key, sites), subgroup) @ best

    around, along = staples(x, mu, planes), planes[0][0]
    link = along.su3(x)
    along[x] = update_in_subgroups(link, link @ around, thermal)


@SiteKernel
def _overrelaxation(x: Site, planes: Sequence[PlaneView], mu: Integer) -> None:
    around, along = staples(x, mu, planes), planes[0][0]
    link = along.su3(x)
    along[x] = update_in_subgroups(link, link @ around, lambda _n, _k, best: best @ best)


def hot_links(lattice: Lattice, stream: str) -> list[Field]:
    return [random_group(lattice, key_for(stream, "hot", mu), MATRIX) for mu in range(4)]


def cold_links(lattice: Lattice) -> list[Field]:
    return [unit_field(lattice, MATRIX) for _ in range(4)]


def update(links: Links, beta: float, overrelaxations: int, stream: str, number: int) -> None:
    """One heatbath sweep, then so many overrelaxation sweeps, in place."""
    sites = site_numbers(links[0].lattice)
    halves = [(mu, planes_of(links, mu), parity) for mu in range(4) for parity in (0, 1)]
    for mu, planes, parity in halves:
        _heatbath(planes, mu, beta, key_for(stream, "heatbath", number, mu), sites, parity=parity)
    sweep = [_overrelaxation.bind(planes, mu, parity=parity) for mu, planes, parity in halves]
    for _ in range(overrelaxations):
        for launch in sweep:
            launch()
