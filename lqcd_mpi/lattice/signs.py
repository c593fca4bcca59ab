"""The signs that quark codes fold into links, which then have determinant -1. Collective."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.kernel import FieldView, Site, Sums, field_of
from lqcd_mpi.lattice.windows import Window
from lqcd_mpi.su3.group import determinant

NO_SIGNS = "none"

# For each direction, which links are negated, as [slot][lane].
Signs: TypeAlias = Sequence[NDArray[np.bool_]]


@field_of(1)
def _determinant(x: Site, link: FieldView) -> Sums:
    return [determinant(link.matrix(x)).re]


def signs_of(links: Links) -> Signs:
    return [_determinant(link).body[:, 0] < -0.5 for link in links]


def negate(links: Links, signs: Signs, reals: slice = slice(None)) -> None:
    """In place, and exactly: doing it again restores the links."""
    for link, negative in zip(links, signs, strict=True):
        link.body[:, reals] *= np.where(negative, -1, 1)[:, None]


def signs_on_axes(window: Window, signs: Signs) -> np.ndarray:
    """How many links are negated on each axis through the origin, as [t][mu]."""
    lattice = window.lattice
    at_zero, rows = [window.coordinates(mu) == 0 for mu in range(4)], lattice.layout.coordinates(3)
    counts = np.zeros((lattice.extents[3], 4))
    for mu in range(4):
        on_axis = signs[mu] & np.all(at_zero[:mu] + at_zero[mu + 1 :], axis=0)
        np.add.at(counts[:, mu], rows[on_axis], 1)
    return lattice.ranks.sum(counts)


def name_of_signs(on_axes: np.ndarray, staggered: bool) -> str:
    """By what no change of convention alters: the signs of plaquettes, and of lines that wind."""
    winding = ", ".join(axis for axis, count in zip("xyzt", on_axes, strict=True) if count % 2)
    parts = ["staggered phases"] * staggered + [f"antiperiodic in {winding}"] * bool(winding)
    return " and ".join(parts) or "signs that cancel in every loop"


class Convention(NamedTuple):
    """Staggered phases that take the directions in `order`, if any, and antiperiodic time."""

    order: tuple[int, ...]
    antiperiodic: bool

    def signs(self, window: Window) -> Signs:
        x = [window.coordinates(mu) for mu in range(4)]
        is_last = x[3] == window.extents[3] - 1
        signs = [is_last & (self.antiperiodic and mu == 3) for mu in range(4)]
        for n, mu in enumerate(self.order):
            signs[mu] ^= sum(x[nu] for nu in self.order[:n]) % 2 == 1
        return signs


_ORDERS = (0, 1, 2, 3), (3, 0, 1, 2), (3, 2, 1, 0)
USUAL_SIGNS = [Convention((), True), *(Convention(o, a) for o in _ORDERS for a in (False, True))]
