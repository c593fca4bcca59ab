"""What the gauges use to judge links exactly as they are stored. Collective.

Double precision, all 18 reals, no G, and none of the solvers' kernels: this is what gets reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import Field, Links, incoming_links
from lqcd_mpi.lattice.kernel import FieldView, LinksView, Site, SiteKernel, Sums, field_of
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, Algebra, Matrix


class Condition(NamedTuple):
    """`value` is the functional times g^2."""

    value: float
    theta: float

    @property
    def link_trace(self) -> float:
        """Where the functional is F_U, as for the first gauge of the table."""
        return 1 - self.value / 24


def stored_links_from(x: Site, links: LinksView) -> Iterator[tuple[Matrix, Site]]:
    for mu, link in enumerate(links):
        yield link.matrix(x), x.forward(mu)
        yield link.matrix(x.backward(mu)).dagger, x.backward(mu)


def stored_x_f(x: Site, links: LinksView) -> Matrix:
    first, *others = (link for link, _ in stored_links_from(x, links))
    return sum(others, first)


@SiteKernel
def _divergence(x: Site, links: LinksView, source: FieldView | None) -> Sums:
    x_f = stored_x_f(x, links)
    residual = x_f.algebra() - source.algebra(x) * 2.0 if source else x_f.algebra()
    return 6 * len(links) - x_f.real_trace(), residual.norm2()


@field_of(ALGEBRA_REALS)
def _delta_f(x: Site, links: LinksView) -> Algebra:
    return stored_x_f(x, links).algebra()


def delta_f(links: Links) -> Field:
    """2 i g dA."""
    return _delta_f(links, halo=incoming_links(links))


def divergence_by_slice(links: Links, source: Field | None = None) -> np.ndarray:
    """For each time slice, the means of g^2 F_U and of Tr R R^+, over the directions given."""
    sums = _divergence(links, source, sums=2, by_slice=True, halo=incoming_links(links))
    return sums * len(sums) / links[0].lattice.volume
