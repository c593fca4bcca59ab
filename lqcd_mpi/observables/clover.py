"""The field strength from the clover, and the densities made of it. Collective.

`flow.py` has the definitions. Each plaquette is worked out once, and carried to its other corners.
"""

import numpy as np

from lqcd_mpi.codegen.numbers import Mask, Real, iterate
from lqcd_mpi.lattice import Links
from lqcd_mpi.lattice.kernel import Integer, LinksView, Site, SiteKernel, Sums, Views, link_along
from lqcd_mpi.sites.sums import for_each
from lqcd_mpi.steps.smear.drift import (
    find_and_trace_plaquettes,
    from_behind,
    plane_axes,
    plaquette_fields,
)
from lqcd_mpi.su3.matrix import Algebra

_MU, _NU = plane_axes(4)
# Among those six planes: the three in space, their duals, and the signs of their products in Q.
_DUAL_PLANES, _SIGNS = ((0, 1, 3), (5, 4, 2)), (1.0, -1.0, 1.0)


def _with_those_behind(
    x: Site, links: LinksView, leaves: Views, plane: Integer, axes: list[Integer]
) -> Algebra:
    own = link_along(leaves, plane)
    return own.algebra(x) + from_behind(x, links, plane.choose(axes), own)


@SiteKernel
def _two_leaves(x: Site, out: Views, links: LinksView, leaves: Views, nus: list[Integer]) -> None:
    def one(plane: Integer) -> None:
        link_along(out, plane)[x] = _with_those_behind(x, links, leaves, plane, nus)

    for_each(x, len(out), one)


@SiteKernel
def _densities(
    x: Site,
    links: LinksView,
    pairs: Views,
    mus: list[Integer],
    planes: list[list[Integer]],
    signs: Sums,
) -> Sums:
    def add(n: Integer, sums: list[Real]) -> tuple[list[Real], Mask]:
        f, dual = (_with_those_behind(x, links, pairs, n.choose(own), mus) for own in planes)
        terms = f.norm2(), dual.norm2(), f.dot(dual) * n.choose(signs)
        return [a + b / 64 for a, b in zip(sums, terms, strict=True)], n + 1 < len(signs)

    return iterate([x.zero] * 3, add)


class Clover:
    """Its `plaquettes` are those of `find_plaquettes`, for the links at the last `by_slice`."""

    def __init__(self, links: Links) -> None:
        self._links, self._lattice = links, links[0].lattice
        self.plaquettes, self._pairs = plaquette_fields(links), plaquette_fields(links)

    def by_slice(self) -> np.ndarray:
        """For each time, E of the planes in space, E of the others, Q, and the mean plaquette."""
        links, volume = self._links, self._lattice.slice_volume
        plaquette = find_and_trace_plaquettes(links, self.plaquettes)
        _two_leaves(self._pairs, links, self.plaquettes, _NU)
        sums = _densities.by_slice(links, self._pairs, _MU, _DUAL_PLANES, _SIGNS)
        return np.column_stack([sums / [volume, volume, 4 * np.pi**2], plaquette])
