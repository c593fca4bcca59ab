"""Maximal abelian gauge: the greatest mean of |U_ii|^2. It leaves U(1)^2 free.

At one site the sum of |U_ii|^2 is that of (G Y_i G^+)_ii, where Y_i is the sum of v v^+ over column
i of its eight links. In an SU(2) subgroup that is a constant plus h.n, for a unit vector n that G
turns, so a sweep can take the exact maximum, and a heatbath an exact draw.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from lqcd_mpi.codegen.functions import arctan2
from lqcd_mpi.codegen.numbers import Mask, iterate
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.gauge import Plan, Stage
from lqcd_mpi.gauges.landau import LandauFunctional
from lqcd_mpi.gauges.projecting import Subgroup, SubgroupFunctional
from lqcd_mpi.lattice import MATRIX, Field, Links, numbers
from lqcd_mpi.lattice.kernel import (
    FieldView,
    Integer,
    LinksView,
    Real,
    Site,
    SiteKernel,
    Sums,
    field_of,
)
from lqcd_mpi.sites.sums import links_around
from lqcd_mpi.solvers.minimise.moves import Move, choice_of
from lqcd_mpi.solvers.vectors import Scaling
from lqcd_mpi.spectral.modes import Preconditioner
from lqcd_mpi.su3.group import Quaternion, phase_of, project
from lqcd_mpi.su3.heatbath import draw_axis
from lqcd_mpi.su3.matrix import COLOURS, MATRIX_REALS, PAIRS, Complex, Matrix, Row, dot, reals_of
from lqcd_mpi.su3.nearest import cube_root


def _diagonal_part(link: Matrix) -> Row:
    return [link.rows[i][i] for i in COLOURS]


def _column_sums(x: Site, links: LinksView, transform: FieldView) -> list[Matrix]:
    """The first two Y_i, without G(x)."""

    def add(mu: Integer, totals: list[Real]) -> tuple[list[Real], Mask]:
        for link in links_around(x, links, transform, mu):
            columns = [*zip(*link.rows, strict=True)][:2]
            entries = ((a, b.conjugate()) for v in columns for a in v for b in v)
            before = map(Complex, totals[::2], totals[1::2])
            totals = reals_of(
                z.plus_product(*pair) for z, pair in zip(before, entries, strict=True)
            )
        return totals, mu + 1 < len(links)

    sums = iterate([x.zero] * 2 * MATRIX_REALS, add)
    return [
        Matrix.from_reals(own).hermitian() for own in (sums[:MATRIX_REALS], sums[MATRIX_REALS:])
    ]


def _all_three(sums: list[Matrix]) -> list[Matrix]:
    """The links are unitary, so the Y_i add up to their number, which is the trace of each."""
    return [*sums, -(sums[0] + sums[1]) + sums[0].trace()]


@SiteKernel
def _mag_sweep(x: Site, links: LinksView, transform: FieldView, move: Move, _weights: Sums) -> Sums:
    g, choose = transform.su3(x), choice_of(x, move, draw_axis)
    two = [(g @ y @ g.dagger).hermitian() for y in _column_sums(x, links, transform)]
    sums = _all_three(two)
    delta = reals_of((sums[i] - sums[j]).rows[i][j] for i, j in PAIRS)
    nearness = sum((sums[i].rows[i][i].re for i in COLOURS), x.zero)
    for subgroup, (i, j) in enumerate(PAIRS):
        field = (sums[i] - sums[j]).rows
        along, across = (field[i][i].re - field[j][j].re) * 0.5, field[i][j]
        length = dot(*[[along, across.re, across.im]] * 2).sqrt()
        best = Quaternion(Complex(length + along, x.zero), across).polar()[1]
        turn = choose(subgroup, length * 0.5, best)
        g = turn.rotate_rows(g, i, j)
        two = [turn.rotate_rows(turn.rotate_rows(y, i, j).dagger, i, j).hermitian() for y in two]
        sums = _all_three(two)
    transform[x] = project(g)
    return (6 * len(links) - nearness) * 0.5, dot(delta, delta) * 2


@field_of(MATRIX)
def _abelian(x: Site, link: FieldView) -> Matrix:
    """The abelian link: the phases of the diagonal, less a third of their sum.

    Zero links stay zero.
    """
    u = link.matrix(x)
    first, second, third = phases = [
        phase_of(entry + Complex(x.zero.like(1e-100), x.zero)) for entry in _diagonal_part(u)
    ]
    excess = cube_root(first * second * third) * (u.norm2() > 0).select(x.zero.like(1), 0)
    return Matrix.diagonal([phase * excess.conjugate() for phase in phases])


@field_of(numbers(3))
def _angles(x: Site, link: FieldView) -> Sums:
    """The three phases of an abelian link, in turns."""
    return [arctan2(entry.im, entry.re) * (0.5 / np.pi) for entry in _diagonal_part(link.matrix(x))]


@field_of(numbers(3))
def _fluxes(x: Site, along: FieldView, across: FieldView, mu: Integer, nu: Integer) -> Sums:
    """The three fluxes through a plaquette, as near to zero as lets them add up to zero."""
    sides = along.load(x), across.load(x.forward(mu)), along.load(x.forward(nu)), across.load(x)
    around = [a + b - c - d for a, b, c, d in zip(*sides, strict=True)]
    first, second, third = around = [flux - flux.rint() for flux in around]
    excess = (first + second + third).rint()
    # The colour that reaches furthest toward the excess gives it up.
    a, b, c = (flux * excess for flux in around)
    of_first = (a < b.at_least(c)).select(x.zero, excess)
    of_second = (b < c).select(x.zero, excess - of_first)
    return first - of_first, second - of_second, third - (excess - of_first - of_second)


@SiteKernel
def _charges(x: Site, faces: Sequence[tuple[FieldView, Integer]]) -> Sums:
    """The sum of |charge| over the colours, in the cube whose faces lie across those directions."""
    outward = [
        [ahead - here for ahead, here in zip(flux.load(x.forward(mu)), flux.load(x), strict=True)]
        for flux, mu in faces
    ]
    charges = [(a - b + c).rint() for a, b, c in zip(*outward, strict=True)]
    return [sum((charge.at_least(-charge) for charge in charges), x.zero)]


class MagFunctional(SubgroupFunctional):
    """The functional of maximal abelian gauge.

    Its soft modes are local, round the monopoles, so sweeps beat any Fourier step.
    """

    part, sweep_kernel = staticmethod(_diagonal_part), _mag_sweep
    quick_omega: float | None = 1.9
    memory, colours = 5, 6
    hottest, coldest = 0.8, 0.3

    def head_start(self, transform: Field) -> int:
        """Takes Landau gauge's head start, which halves the sweeps and harms no maximum."""
        landau = LandauFunctional(self.links_like(transform))
        landau.start_key = self.start_key
        return landau.head_start(transform)

    def preconditioner(self) -> Preconditioner:
        return Scaling(1 / 10)


class Mag(Subgroup):
    name, label, theta_name = "mag", "maximal abelian", "theta_mag"
    part, subgroup = staticmethod(_diagonal_part), "abelian"

    def plan(self, source: Field, g2: float, geometry: Geometry, by_relaxation: bool) -> Plan:
        return Plan([Stage("maximal abelian", MagFunctional)])

    def projected(self, links: Links) -> Links:
        return [_abelian(link) for link in links]

    def defect_density(self, links: Links) -> float:
        """The mean |charge| in a cube, of one of the three colours, after DeGrand and Toussaint."""
        angles = [_angles(_abelian(link)) for link in links]
        planes = itertools.combinations(range(4), 2)
        flux = {(mu, nu): _fluxes(angles[mu], angles[nu], mu, nu) for mu, nu in planes}
        cubes = itertools.combinations(range(4), 3)
        total = sum(
            _charges([(flux[b, c], a), (flux[a, c], b), (flux[a, b], c)])[0] for a, b, c in cubes
        )
        return float(total) / (12 * links[0].lattice.volume)
