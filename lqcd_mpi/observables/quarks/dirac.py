"""The Wilson and clover operator M = C - H, where C is the clover term. Collective.

    H psi(x) = kappa sum_mu (1 - gamma_mu) V_mu(x) psi(x + mu)
                          + (1 + gamma_mu) V_mu(x - mu)^+ psi(x - mu)

V = exp(i p_mu) U. A field that is periodic under this M is exp(-i p x) times one that has the
momentum p, or its twisted boundaries. So neither needs any code of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import MATRIX, Field, Links
from lqcd_mpi.lattice.kernel import (
    FieldView,
    Integer,
    LinksView,
    Real,
    Site,
    SiteKernel,
    Sums,
    Views,
    field_of,
    link_along,
)
from lqcd_mpi.observables.quarks.clover_term import (
    clover_term,
    inverse_in_single_precision,
    times_blocks,
)
from lqcd_mpi.observables.quarks.gammas import CORNERS, SPINS
from lqcd_mpi.observables.quarks.spinors import Spinor, bilinear, by_spin, spinor_at
from lqcd_mpi.sites.sums import for_each
from lqcd_mpi.su3.matrix import Complex, Matrix, Row, reals_of

EVEN, ODD = 0, 1
# So many sources share each load of the links and of the clover term.
BATCH = SPINS
# By direction and the sign of its gamma: forward along z, and both ways along t.
_FAR_NEIGHBOURS = (2, -1), (3, -1), (3, 1)


def _times_unit(vector: Row, unit: complex) -> Row:
    """The colour vector times 1, i, -1 or -i, which takes no arithmetic."""
    turned = [Complex(-z.im, z.re) for z in vector] if unit.imag else vector
    return turned if unit.real + unit.imag > 0 else [-z for z in turned]


def _one_hop(link: Matrix, spinor: Spinor, corner: np.ndarray) -> Spinor:
    """(1 + gamma) link spinor, for the gamma with that upper corner. Two spins determine it."""
    spins, result = by_spin(spinor), {}
    for upper, lower in zip(*np.nonzero(corner), strict=True):
        unit = complex(corner[upper, lower])
        half = [
            a + b for a, b in zip(spins[upper], _times_unit(spins[2 + lower], unit), strict=True)
        ]
        result[upper] = moved = [bilinear(row, half) for row in link.rows]
        result[2 + lower] = list(_times_unit(moved, unit.conjugate()))
    return [entry for spin in range(SPINS) for entry in result[spin]]


def _hopping_at(x: Site, links: LinksView, field: FieldView) -> Spinor:
    total: Spinor = []
    for mu, (link, corner) in enumerate(zip(links, CORNERS, strict=True)):
        for y, sign in (x.forward(mu), -1), (x.backward(mu), 1):
            matrix = link.as_large_factor.matrix(x if sign < 0 else y)
            # The other neighbours were read a few slots ago.
            y = y if (mu, sign) in _FAR_NEIGHBOURS else y.without_prefetch()
            spinor = spinor_at(y, field.as_large_factor)
            term = _one_hop(matrix if sign < 0 else matrix.dagger, spinor, sign * corner)
            total = [a + b for a, b in zip(total, term, strict=True)] if total else term
    return total


@SiteKernel
def _hop(
    x: Site, spinors: Sequence[Views], matrices: Sequence[Views], sign: Real, count: Integer
) -> None:
    """out = `sign` B H field + any base, for the first `count` of each. B is the given blocks."""
    (outs, fields, bases), (links, blocks) = spinors, matrices

    def one(n: Integer) -> None:
        result = times_blocks(x, blocks, _hopping_at(x, links, link_along(fields, n)))
        if bases:
            result = [
                a + b * sign
                for a, b in zip(spinor_at(x, link_along(bases, n)), result, strict=True)
            ]
        link_along(outs, n)[x] = reals_of(result)

    for_each(x, count, one)


@SiteKernel
def _subtract(x: Site, out: FieldView, field: FieldView, blocks: Views) -> None:
    term = times_blocks(x, blocks, spinor_at(x, field))
    out[x] = reals_of(a + -b for a, b in zip(spinor_at(x, out), term, strict=True))


@SiteKernel
def _weigh(x: Site, out: FieldView, field: FieldView, weight: FieldView, blocks: Views) -> None:
    (factor,) = weight.load(x)
    out[x] = reals_of(times_blocks(x, blocks, [z * factor for z in spinor_at(x, field)]))


@field_of(MATRIX)
def _times(x: Site, link: FieldView, factor: Sums) -> Matrix:
    return link.matrix(x) * Complex(*factor)


class Action(NamedTuple):
    kappa: float
    csw: float


def _padded(fields: Sequence[Field]) -> list[Field]:
    """A whole batch, so that one kernel serves any number."""
    return [*fields, *[fields[-1]] * (BATCH - len(fields))] if fields else []


class Dirac:
    """M on some links. Call `set_momentum` first."""

    def __init__(self, links: Links, action: Action) -> None:
        self.lattice, self.kappa, self._thin = links[0].lattice, action.kappa, links
        self._clover = clover_term(links, *action)
        self._inverse_clover = inverse_in_single_precision(self._clover)
        self._double, self._single = (
            Field.several(4, self.lattice, MATRIX, dtype) for dtype in (np.float64, np.float32)
        )

    def set_momentum(self, p: np.ndarray) -> None:
        for mu, factor in enumerate(self.kappa * np.exp(1j * p)):
            self._single[mu].assign(
                _times(self._thin[mu], [factor.real, factor.imag], out=self._double[mu])
            )

    def residual(self, out: Field, source: Field, solution: Field) -> None:
        """out = source - M solution, in double precision."""
        _hop([[out], [solution], [source]], [self._double, []], 1.0, 1)
        _subtract(out, solution, self._clover)

    def divide(self, out: Field, field: Field, weight: Field) -> None:
        """out = C^-1 field, times a weight for each site."""
        _weigh(out, field, weight, self._inverse_clover)

    def hop(
        self,
        parity: int,
        outs: Sequence[Field],
        fields: Sequence[Field],
        bases: Sequence[Field] = (),
        sign: float = 1.0,
    ) -> None:
        """out = C^-1 H field, or base + `sign` times that, on one parity. All are in 32 bits."""
        spinors = [*map(_padded, (outs, fields, bases))]
        _hop(spinors, [self._single, self._inverse_clover], sign, len(outs), parity=parity)

    def schur(self, outs: Sequence[Field], fields: Sequence[Field]) -> None:
        """out = (1 - C^-1 H C^-1 H) field on the odd sites. It writes to the fields' even sites."""
        self.hop(EVEN, fields, fields)
        self.hop(ODD, outs, fields, fields, sign=-1.0)
