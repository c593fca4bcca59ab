"""How well links, exactly as they are stored, meet each gauge condition. Collective.

Double precision, all 18 reals, no G, and none of the solvers' kernels: this is what gets reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

from lqcd_mpi.gauges.driven import x_h
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.halo import faces, incoming_links
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, LinksView, Site, Sums
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS, Matrix, sum_of_products


class Condition(NamedTuple):
    """`value` is the functional times g^2."""

    value: float
    theta: float


def _stored_links_from(x: Site, links: LinksView) -> Iterator[tuple[Matrix, Site]]:
    for mu, link in enumerate(links):
        yield link.matrix(x), x.forward(mu)
        yield link.matrix(x.backward(mu)).dagger, x.backward(mu)


def _x_f(x: Site, links: LinksView) -> Matrix:
    first, *others = (link for link, _ in _stored_links_from(x, links))
    return sum(others, first)


@SiteKernel
def _divergences(x: Site, links: LinksView, source: FieldView) -> Sums:
    spatial, whole = _x_f(x, links[:3]), _x_f(x, links)
    delta = whole.algebra()
    return (
        24 - whole.real_trace(),
        delta.norm2(),
        (delta - source.algebra(x) * 2.0).norm2(),
        18 - spatial.real_trace(),
        spatial.algebra().norm2(),
    )


def linear_conditions(links: Links, source: Field | None = None) -> dict[str, Condition]:
    """Of the gauges landau, rxi and coulomb. `source` is i g Lambda."""
    lattice = links[0].lattice
    source = source or Field(lattice, ALGEBRA_REALS)
    slices = _divergences(links, source, sums=5, by_slice=True, halo=incoming_links(links))
    f_u, theta_f, theta_r, spatial_f_u, _ = (slices.sum(axis=0) / lattice.volume).tolist()
    worst_slice = float(slices[:, 4].max()) * len(slices) / lattice.volume
    return {
        "landau": Condition(f_u, theta_f),
        "rxi": Condition(f_u, theta_r),
        "coulomb": Condition(spatial_f_u, worst_slice),
    }


@SiteKernel
def _j_of_links(x: Site, links: LinksView, source: FieldView, j: FieldView) -> Sums:
    j[x] = here = _x_f(x, links) - 8.0 - source.algebra(x).matrix()
    return [here.norm2()]


@SiteKernel
def _delta_h_of_links(x: Site, links: LinksView, source: FieldView, j: FieldView) -> Sums:
    transported = sum_of_products((link, j.matrix(y)) for link, y in _stored_links_from(x, links))
    return [x_h(transported, j.matrix(x), source.algebra(x).matrix()).algebra().norm2()]


def driven_condition(links: Links, source: Field | None = None) -> Condition:
    lattice = links[0].lattice
    source, j = source or Field(lattice, ALGEBRA_REALS), Field(lattice, MATRIX_REALS)
    (value,) = _j_of_links(links, source, j, sums=1, halo=incoming_links(links))
    (residual,) = _delta_h_of_links(links, source, j, sums=1, halo=faces(j))
    return Condition(float(value) / lattice.volume, float(residual) / lattice.volume)
