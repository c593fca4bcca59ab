"""The direction in which stout smearing and the Wilson flow turn a link: [C U^+] / 2.

C is the sum of its staples. With F_munu(x) = [the plaquette from x], that is minus half the sum
over nu of F_munu(x) - U_nu(x - nu)^+ F_munu(x - nu) U_nu(x - nu). Each plaquette is then worked out
once, and not for each of its four links.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lqcd_mpi.codegen.numbers import Mask, Real, iterate
from lqcd_mpi.lattice import ALGEBRA, SCALAR, Field, Links
from lqcd_mpi.lattice.kernel import (
    FieldView,
    Integer,
    LinksView,
    Site,
    SiteKernel,
    Sums,
    Views,
    link_along,
)
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, Algebra, seen_from, su3_product

# Each of the six staples adds at most 4/3 to an eigenvalue.
MOST_DRIFT = 8


def _planes(directions: int) -> list[tuple[int, int]]:
    return list(combinations(range(directions), 2))


def plane_axes(directions: int) -> list[tuple[int, ...]]:
    """The first direction of each plane, and the second, in the order of the plaquettes."""
    return list(zip(*_planes(directions), strict=True))


def plaquette_fields(links: Links) -> list[Field]:
    return [Field(links[0].lattice, ALGEBRA) for _ in _planes(len(links))]


def from_behind(x: Site, links: LinksView, nu: Integer, field: FieldView) -> Algebra:
    """The field at x - nu, carried along the link to x."""
    y = x.backward(nu)
    return seen_from(link_along(links, nu).as_factor.su3(y), field.algebra(y))


@SiteKernel
def _plaquettes(
    x: Site, links: LinksView, out: Views, axes: Sequence[list[Integer]], with_trace: bool
) -> Sums | None:
    def one(plane: Integer, traces: list[Real]) -> tuple[list[Real], Mask]:
        mu, nu = map(plane.choose, axes)
        along, across = (link_along(links, axis).as_factor for axis in (mu, nu))
        back = along.su3(x.forward(nu)).dagger, across.su3(x).dagger
        loop = su3_product(along.two_rows(x), across.su3(x.forward(mu)), *back)
        link_along(out, plane)[x] = loop.algebra()
        return [traces[0] + loop.real_trace()], plane + 1 < len(out)

    traces = iterate([x.zero], one)
    return traces if with_trace else None


def find_plaquettes(links: Links, out: Links) -> None:
    """Sets `out` to F, the traceless anti-Hermitian part of each plaquette. Collective."""
    _plaquettes(links, out, plane_axes(len(links)), False)


def find_and_trace_plaquettes(links: Links, out: Links) -> np.ndarray:
    """As `find_plaquettes`, and gives the mean of Re Tr / 3 for each time."""
    traces = _plaquettes.by_slice(links, out, plane_axes(len(links)), True)
    return traces[:, 0] / (3 * len(out) * links[0].lattice.slice_volume)


@SiteKernel
def _time_weights(x: Site, time_link: FieldView, out: FieldView) -> Sums:
    ahead, behind = (time_link.su3(y).norm2() > 0 for y in (x, x.backward(3)))
    is_end = (ahead & behind).select(x.zero, 1)
    out[x] = [is_end + 1]
    return [is_end]


def weights_of_open_ends(time_link: Field) -> list[Field]:
    """A field that is 2 on the slices beside the missing time links, and 1 on all others.

    The list is empty if no link is missing. Collective.
    """
    weights = Field(time_link.lattice, SCALAR)
    (end_sites,) = _time_weights(time_link, weights)
    return [weights] if end_sites else []


def drift(
    x: Site, mu: Integer, links: LinksView, plaquettes: Views, time_weight: Real | None = None
) -> Algebra:
    """The flow's force on a link.

    `time_weight` multiplies the staples that reach other time slices.
    """
    axes, planes = range(len(links)), _planes(len(links))
    pairs = (sorted((a, (a + step) % len(axes))) for a in axes for step in axes[1:])
    table = [plaquettes[planes.index((a, b))] for a, b in pairs]

    def add(count: Integer, total: list[Real]) -> tuple[list[Real], Mask]:
        nu = (mu + count + 1) % len(links)
        f = link_along(table, mu * (len(links) - 1) + count)
        change = f.algebra(x) - from_behind(x, links, nu, f)
        sign = (mu < nu).select(total[0].like(-0.5), 0.5)
        if time_weight is not None:
            sign = (nu < 3).select(sign, sign * time_weight)
        return (Algebra(total) + change * sign).reals(), count + 2 < len(links)

    return Algebra(iterate([x.zero] * ALGEBRA_REALS, add))
