"""The signs that quark codes fold into links, which then have determinant -1. Collective."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, Site
from lqcd_mpi.su3.matrix import dot, reals_of, third_row

NO_SIGNS = "none"

# For each direction, which links are negated, as [slot][lane].
Signs: TypeAlias = Sequence[NDArray[np.bool_]]


@SiteKernel
def _determinant(x: Site, out: FieldView, link: FieldView) -> None:
    first, second, third = link.matrix(x).rows
    out[x] = [dot(reals_of(third_row(first, second)), reals_of(third))]


def signs_of(links: Links) -> Signs:
    out, signs = Field(links[0].lattice, 1), []
    for link in links:
        _determinant(out, link)
        signs.append(out.body[:, 0] < -0.5)
    return signs


def negate(links: Links, signs: Signs, reals: slice = slice(None)) -> None:
    """In place, and exactly: doing it again restores the links."""
    for link, negative in zip(links, signs, strict=True):
        link.body[:, reals] *= np.where(negative, -1, 1)[:, None]


def name_of_signs(lattice: Lattice, signs: Signs, staggered: bool) -> str:
    """By what no change of convention alters: the signs of plaquettes, and of lines that wind."""
    at_zero = [lattice.layout.coordinates(mu) == 0 for mu in range(4)]
    on_axes = [
        np.count_nonzero(signs[mu] & np.all(at_zero[:mu] + at_zero[mu + 1 :], axis=0))
        for mu in range(4)
    ]
    odd = lattice.ranks.sum(np.array(on_axes, float)) % 2
    winding = ", ".join(axis for axis, flips in zip("xyzt", odd, strict=True) if flips)
    parts = ["staggered phases"] * staggered + [f"antiperiodic in {winding}"] * bool(winding)
    return " and ".join(parts) or "signs that cancel in every loop"


def usual_signs(lattice: Lattice) -> Iterator[Signs]:
    """Antiperiodic time, and staggered phases with or without it, in the three usual orders."""
    x = [lattice.layout.coordinates(mu) for mu in range(4)]
    antiperiodic = [(x[3] == lattice.extents[3] - 1) & (mu == 3) for mu in range(4)]
    yield antiperiodic
    for order in ([0, 1, 2, 3], [3, 0, 1, 2], [3, 2, 1, 0]):
        earlier = [sum((x[nu] for nu in order[: order.index(mu)]), 0 * x[0]) for mu in range(4)]
        phases = [total % 2 == 1 for total in earlier]
        yield phases
        yield [phase ^ last for phase, last in zip(phases, antiperiodic, strict=True)]
