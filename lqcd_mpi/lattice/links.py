"""Link fields and gauge transformations. Collective.

U^G_mu(x) = G(x) U_mu(x) G(x + mu)^+. Measurements use all 18 reals, as they are stored.
"""

from collections.abc import Iterable
from enum import Enum
from itertools import combinations

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lqcd_mpi.codegen.numbers import DOUBLE, FLOAT
from lqcd_mpi.lattice.arithmetic import sums_of_reals
from lqcd_mpi.lattice.distributed import Lattice
from lqcd_mpi.lattice.field import Field, Links, take_sites
from lqcd_mpi.lattice.kernel import (
    FieldView,
    Integer,
    LinksView,
    Maxima,
    Site,
    SiteKernel,
    Sums,
    field_of,
)
from lqcd_mpi.sites.kinds import ALGEBRA, MATRIX, SU3, Kind
from lqcd_mpi.su3.group import determinant, project
from lqcd_mpi.su3.matrix import (
    MATRIX_REALS,
    Algebra,
    Matrix,
    dot,
    reals_of,
)
from lqcd_mpi.su3.nearest import polar_factor

# The memory of the four links at a site.
LINK_BYTES = 4 * MATRIX_REALS * 8


def unit_field(lattice: Lattice, kind: Kind = SU3, dtype: DTypeLike = float) -> Field:
    field = Field(lattice, kind, dtype)
    field.fill(np.eye(3, dtype=complex).view(float).ravel()[: kind.reals].tolist())
    return field


def empty_links(lattice: Lattice, kind: Kind = MATRIX) -> list[Field]:
    return [Field(lattice, kind) for _ in range(4)]


def in_single_precision(links: Links) -> Links:
    """A copy in single precision, of two rows of each link."""
    return [link.copy(np.float32, SU3) for link in links]


def block_of(fields: Links) -> NDArray[np.complex128]:
    """This rank's [t, z, y, x, field, 3, 3], of fields of whole matrices."""
    layout = fields[0].lattice.layout
    values = take_sites(fields, np.arange(len(layout.places)))
    return values.view(np.complex128).reshape(*layout.block[::-1], len(fields), 3, 3)


@field_of(MATRIX)
def completed(x: Site, field: FieldView) -> Matrix:
    """A field of whole matrices, from one of their first two rows."""
    return field.su3(x)


@SiteKernel
def _project(x: Site, out: FieldView, field: FieldView, is_far: bool) -> None:
    # The links that cross an open boundary are zero, and stay so.
    first_row = field.load(x, 6)
    is_there = dot(first_row, first_row) > 0
    nearest = polar_factor(field.matrix(x), field.su3(x)) if is_far else project(field.su3(x))
    out[x] = [is_there.select(real, 0) for real in nearest.reals()]


def projected(field: Field, in_place: bool = False, is_far: bool = False) -> Field:
    """The field projected to SU(3): by Gram-Schmidt, or if it `is_far` by its polar factor."""
    out = field if in_place else Field(field.lattice, field.kind)
    _project(out, field, is_far)
    return out


@field_of(SU3)
def product(x: Site, left: FieldView, right: FieldView) -> Matrix:
    return project(left.su3(x) @ right.su3(x))


@field_of(MATRIX)
def _rotate(x: Site, link: FieldView, transform: FieldView, mu: Integer) -> Matrix:
    return transform.su3(x) @ link.su3(x) @ transform.su3(x.forward(mu)).dagger


def rotated_link(link: Field, mu: int, transform: Field, out: Field | None = None) -> Field:
    return _rotate(link, transform, mu, out=out)


def rotate(links: Links, transform: Field, out: Links) -> Links:
    """Writes the rotated links U^G to `out`, which may be `links`."""
    return [rotated_link(link, mu, transform, out[mu]) for mu, link in enumerate(links)]


class Seen(Enum):
    """How a measurement takes each link."""

    AS_STORED = "as stored"
    ROUNDED = "rounded to 32 bits"
    ROUNDED_AND_PROJECTED = "rounded to 32 bits, then projected to SU(3)"

    def of(self, link: FieldView, x: Site) -> Matrix:
        if self is Seen.AS_STORED:
            return link.matrix(x)
        rounded = Matrix.from_reals([real.to(FLOAT).to(DOUBLE) for real in link.load(x)])
        return rounded if self is Seen.ROUNDED else project(rounded)


def plaquettes_at(x: Site, links: LinksView, seen: Seen = Seen.AS_STORED) -> Sums:
    """Re Tr of the plaquettes at x, in the planes xy, xz, xt, yz, yt and zt."""

    def path(mu: int, nu: int) -> Matrix:
        first, second = seen.of(links[mu].as_factor, x), seen.of(links[nu].as_factor, x.forward(mu))
        return first.row_by_row(second)

    return [dot(path(mu, nu).reals(), path(nu, mu).reals()) for mu, nu in combinations(range(4), 2)]


_plaquettes = SiteKernel(plaquettes_at)


def plaquettes_by_slice(links: Links, seen: Seen = Seen.AS_STORED) -> np.ndarray:
    """For each time, the mean of Re Tr / 3 in the planes xy, xz, xt, yz, yt and zt."""
    sums = _plaquettes.by_slice(links, seen)
    return sums / (3 * links[0].lattice.slice_volume)


def plaquette(links: Links) -> float:
    return float(plaquettes_by_slice(links).mean())


@SiteKernel
def _traces(x: Site, links: LinksView, seen: Seen) -> Sums:
    return [seen.of(link, x).real_trace() for link in links]


def traces_by_slice(links: Links, seen: Seen = Seen.AS_STORED) -> np.ndarray:
    """For each time and direction, the mean of Re Tr / 3."""
    return _traces.by_slice(links, seen) / (3 * links[0].lattice.slice_volume)


def link_trace(links: Links) -> float:
    return float(traces_by_slice(links).mean())


def mean_matrices(field: Field) -> NDArray[np.complex128]:
    """For each time, the mean over space of a field of whole matrices."""
    sums = sums_of_reals.by_slice(field)
    return sums.view(complex).reshape(-1, 3, 3) / field.lattice.slice_volume


@SiteKernel
def _first_row_norm(x: Site, link: FieldView) -> Sums:
    first_row = link.load(x, 6)
    return [dot(first_row, first_row)]


def has_open_ends(links: Links) -> bool:
    """Whether the time links of the last slice are zero."""
    return len(links) == 4 and not _first_row_norm.by_slice(links[3])[-1, 0]


@SiteKernel
def _defects(x: Site, link: FieldView) -> Maxima:
    u = link.matrix(x)
    off_diagonal = [real for n, real in enumerate(u.reals()) if n % 8 > 1]
    size, volume = u.norm2(), reals_of([determinant(u)])
    condition = size * size * size / dot(volume, volume)
    squares = (u - project(u)).norm2(), size, dot(off_diagonal, off_diagonal), condition
    # Only what is not a number fails the comparison.
    pairs = zip(squares, (1, np.inf, np.inf, np.inf), strict=True)
    return Maxima((square > -1).select(square, otherwise) for square, otherwise in pairs)


def su3_defects(links: Links) -> np.ndarray:
    """As [t][mu][4], the largest |U - its projection|, |U|, |U off the diagonal| and |U|^3 / det U.

    A link whose rows are dependent has no projection, and counts as a distance of 1. Anything else
    that is not a number counts as infinite.
    """
    return np.sqrt(np.stack([_defects.by_slice(link) for link in links], axis=1))


@field_of(MATRIX)
def hermitian(x: Site, field: FieldView) -> Sums:
    """The matrices X / i, of an su(3) field X."""
    rows = field.algebra(x).matrix().rows
    return [part for row in rows for entry in row for part in (entry.im, -entry.re)]


@field_of(ALGEBRA)
def anti_hermitian(x: Site, field: FieldView) -> Algebra:
    """The inverse of `hermitian`."""
    entries = [entry for row in field.matrix(x).rows for entry in row]
    return Matrix.from_reals([p for e in entries for p in (-e.im, e.re)]).algebra() * 0.5


@SiteKernel
def _shift(x: Site, out: FieldView, field: FieldView, column: Integer) -> None:
    out[x] = field.load(x.neighbour(column))


def shift(field: Field, mu: int, forward: bool, out: Field, parity: int | None = None) -> Field:
    """out(x) = field(x + mu) or field(x - mu), perhaps on the sites of one parity."""
    _shift(out, field, 2 * mu + (not forward), parity=parity)
    return out


def translated(field: Field, directions: Iterable[int], forward: bool) -> Field:
    """The field moved by one site along each of these directions."""
    for mu in directions:
        field = shift(field, mu, forward, Field(field.lattice, field.kind, field.dtype))
    return field
