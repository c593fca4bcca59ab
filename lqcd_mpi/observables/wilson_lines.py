"""Correlators of Wilson lines. Collective.

W(r, t) = <Re Tr L(x, t) L(x + r, t)^+> / 3, where L is the product of t time links from x, over all
x and the three axes. All r follow at once from the power in the spatial modes of L.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, Site
from lqcd_mpi.parallel.grid import Extents
from lqcd_mpi.spectral.modes import to_modes, wave_numbers
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS


@SiteKernel
def _lengthen(x: Site, longer: FieldView, link: FieldView, line: FieldView) -> None:
    longer[x] = link.matrix(x) @ line.matrix(x.forward(3))


def line_axes(extents: Extents) -> dict[str, NDArray[np.int64]]:
    return {"t": np.arange(1, extents[3] // 2 + 1), "r": np.arange(min(extents[:3]) // 2 + 1)}


def wilson_lines(links: Links, show: Callable[[float], None]) -> NDArray[np.float64]:
    """As [t][r]."""
    lattice = links[3].lattice
    lengths, distances = line_axes(lattice.extents).values()
    line, longer, part = (
        links[3].copy(),
        Field(lattice, MATRIX_REALS),
        Field(lattice, ALGEBRA_REALS),
    )
    found = np.zeros((len(lengths), len(distances)))
    for n, row in enumerate(found):
        show(n / len(found))
        power = np.zeros_like(part.body[:, 0])
        for first in range(0, MATRIX_REALS, 6):  # The transforms take 8 reals at a time.
            part.body[:, :6] = line.body[:, first : first + 6]
            to_modes(part, directions=3)
            power += np.einsum("scl,scl->sl", part.body, part.body)
        for mu, extent in enumerate(lattice.extents[:3]):
            by_k = np.bincount(wave_numbers(lattice, mu).ravel(), power.ravel(), extent)
            row += np.cos(2 * np.pi / extent * np.outer(distances, np.arange(extent))) @ by_k
        _lengthen(longer, links[3], line, halo=[(line, 3, 1)])
        line, longer = longer, line
    return lattice.ranks.sum(found) / (9 * lattice.volume)


def effective_potential(lines: NDArray[np.float64]) -> NDArray[np.float64]:
    """log W(r, t) / W(r, t + 1): not a number where noise has made W negative."""
    positive = np.where(lines > 0, lines, np.nan)
    return np.log(positive[:-1] / positive[1:])
