"""The clover term C = 1 - kappa c_sw sum_{mu < nu} gamma_mu gamma_nu (Q - Q^+) / 8. Collective.

Q is the sum of the four plaquettes round a site. C is two Hermitian 6 x 6 blocks, one for each
chirality, and a field holds one of them. An empty list of blocks stands for C = 1.
"""

from itertools import combinations, product

import numpy as np

from lqcd_mpi.lattice import MATRIX, Field, Kind, Links
from lqcd_mpi.lattice.kernel import FieldView, Integer, Site, SiteKernel, Sums, Views, field_of
from lqcd_mpi.observables.quarks.gammas import GAMMAS
from lqcd_mpi.observables.quarks.spinors import Spinor, bilinear, complex_of
from lqcd_mpi.su3.matrix import COLOURS, Complex, Matrix, reals_of, su3_product

_SIZE = 6
BLOCK = Kind("Hermitian 6x6 matrix, as its diagonal and upper triangle", _SIZE**2)
_ABOVE = list(combinations(range(_SIZE), 2))
_Block = dict[tuple[int, int], Complex]


def _block_at(x: Site, field: FieldView) -> _Block:
    field.require(BLOCK)
    reals = field.load(x)
    block = {(i, i): Complex(reals[i], reals[i].vanishing()) for i in range(_SIZE)}
    for (i, j), entry in zip(_ABOVE, complex_of(reals[_SIZE:]), strict=True):
        block[i, j], block[j, i] = entry, entry.conjugate()
    return block


def _stored(block: _Block) -> Sums:
    return [*(block[i, i].re for i in range(_SIZE)), *reals_of(block[pair] for pair in _ABOVE)]


def times_blocks(x: Site, blocks: Views, spinor: Spinor) -> Spinor:
    if not blocks:
        return spinor
    result = []
    for field, half in zip(blocks, (spinor[:_SIZE], spinor[_SIZE:]), strict=True):
        block = _block_at(x, field.as_large_factor)
        result += [bilinear([block[i, j] for j in range(_SIZE)], half) for i in range(_SIZE)]
    return result


@field_of(MATRIX)
def _leaves(x: Site, along: FieldView, across: FieldView, mu: Integer, nu: Integer) -> Matrix:
    """Q - Q^+. Unlike the gluon's field strength, it keeps its trace, as in other codes."""
    u, v = along.su3, across.su3
    left, below = x.backward(mu), x.backward(nu)
    corner = left.backward(nu)
    q = su3_product(u(x), v(x.forward(mu)), u(x.forward(nu)).dagger, v(x).dagger)
    q += su3_product(v(x), u(left.forward(nu)).dagger, v(left).dagger, u(left))
    q += su3_product(u(left).dagger, v(corner).dagger, u(corner), v(below))
    q += su3_product(v(below).dagger, u(below), v(below.forward(mu)), u(x).dagger)
    return q - q.dagger


@SiteKernel
def _add_plane(x: Site, field: FieldView, leaves: FieldView, spin_matrix: Sums) -> None:
    block, colours, spins = _block_at(x, field), leaves.matrix(x).rows, complex_of(spin_matrix)
    for a, i, b, j in product(range(2), COLOURS, repeat=2):
        place = 3 * a + i, 3 * b + j
        block[place] = block[place].plus_product(spins[2 * a + b], colours[i][j])
    field[x] = _stored(block)


def clover_term(links: Links, kappa: float, csw: float) -> list[Field]:
    if not csw:
        return []
    blocks = [Field(links[0].lattice, BLOCK) for _ in range(2)]
    for block in blocks:
        block.fill([float(n < _SIZE) for n in range(BLOCK.reals)])
    for mu, nu in combinations(range(4), 2):
        leaves, spins = _leaves(links[mu], links[nu], mu, nu), GAMMAS[mu] @ GAMMAS[nu]
        for block, corner in zip(blocks, (spins[:2, :2], spins[2:, 2:]), strict=True):
            _add_plane(block, leaves, (corner * (-kappa * csw / 8)).ravel().view(float).tolist())
    return blocks


@field_of(BLOCK)
def _inverse(x: Site, field: FieldView) -> Sums:
    """Gauss and Jordan's elimination. It has no pivoting, and only a preconditioner needs it."""
    m = _block_at(x, field)
    for k in range(_SIZE):
        pivot, others = 1 / m[k, k].re, [n for n in range(_SIZE) if n != k]
        for j in others:
            m[k, j] *= pivot
        for i, j in product(others, repeat=2):
            m[i, j] = m[i, j].plus_product(-m[i, k], m[k, j])
        for i in others:
            m[i, k] *= -pivot
        m[k, k] = Complex(pivot, x.zero)
    return _stored(m)


def inverse_in_single_precision(blocks: list[Field]) -> list[Field]:
    return [_inverse(block).copy(np.float32) for block in blocks]
