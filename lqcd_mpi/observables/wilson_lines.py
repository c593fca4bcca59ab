"""Correlators of Wilson lines. Collective.

W(r, t) = <Re Tr L(x, t) L(x + r, t)^+> / 3, where L is the product of t time links from x, over all
x and the three axes. All r follow at once from the power in the spatial modes of L.
"""

from typing import ClassVar

import numpy as np

from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import FieldView, Site, field_of
from lqcd_mpi.observables.observable import FixedLinks, Observable, Show, Table
from lqcd_mpi.observables.presentation import Curve, Entry, Figure, Layout
from lqcd_mpi.spectral.modes import to_modes, wave_numbers
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS, Matrix


@field_of(MATRIX_REALS)
def _lengthened(x: Site, link: FieldView, line: FieldView) -> Matrix:
    return link.matrix(x) @ line.matrix(x.forward(3))


def effective_potential(lines: np.ndarray) -> np.ndarray:
    """log W(r, t) / W(r, t + 1): not a number where noise has made W negative."""
    positive = np.where(lines > 0, lines, np.nan)
    return np.log(positive[:-1] / positive[1:])


def _potentials(entry: Entry) -> list[Curve]:
    """From the shortest lines: the longer ones are mostly noise."""
    lines = entry["wilson_lines"]
    pairs = {t: np.array(lines["samples"])[:, t - 1 : t + 1] for t in lines["t"][:-1][:4]}
    return [
        Curve(lines["r"], pair, lambda mean: effective_potential(mean)[0], f", $t={t}$")
        for t, pair in pairs.items()
    ]


class WilsonLines(Observable):
    name, needs = "wilson_lines", "Coulomb gauge"
    _derived: ClassVar = {"potential": effective_potential}
    layouts = (Layout(name, (name,), on_terminal=lambda row: row["t"] == 1, derived=_derived),)
    figures = (Figure("potential", name, "$r$", r"$\log W(r,t)/W(r,t+1)$", _potentials),)

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return bool(gauge and gauge.by_slice)

    def bytes_per_site(self) -> int:
        return 2100

    def measure(self, field: FixedLinks, show: Show) -> dict[str, Table]:
        link, lattice = field.links[3], field.links[3].lattice
        lengths = np.arange(1, lattice.extents[3] // 2 + 1)
        distances = np.arange(min(lattice.extents[:3]) // 2 + 1)
        line, part = link.copy(), Field(lattice, ALGEBRA_REALS)
        found = np.zeros((len(lengths), len(distances)))
        for n, row in enumerate(found):
            show(n / len(found), lattice.ranks)
            power = np.zeros_like(part.body[:, 0])
            for first in range(0, MATRIX_REALS, 6):  # The transforms take 8 reals at a time.
                part.body[:, :6] = line.body[:, first : first + 6]
                to_modes(part, directions=3)
                power += np.einsum("scl,scl->sl", part.body, part.body)
            for mu, extent in enumerate(lattice.extents[:3]):
                by_k = np.bincount(wave_numbers(lattice, mu).ravel(), power.ravel(), extent)
                row += np.cos(2 * np.pi / extent * np.outer(distances, np.arange(extent))) @ by_k
            line = _lengthened(link, line, halo=[(line, 3, 1)])
        found = lattice.ranks.sum(found) / (9 * lattice.volume)
        return {self.name: Table({"t": lengths, "r": distances}, {self.name: found})}
