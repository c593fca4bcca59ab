"""The projections and the exponential, on matrices far rougher than any smearing meets."""

import numpy as np
import pytest

import reference
import reference_smearing
from helpers import group_matrices, links_from_block
from lqcd_mpi.lattice import SU3, lattice_of
from lqcd_mpi.lattice.kernel import field_of
from lqcd_mpi.lattice.links import anti_hermitian
from lqcd_mpi.parallel import ALONE
from lqcd_mpi.su3.group import exp
from lqcd_mpi.su3.nearest import nearest_su3, polar_factor

EXTENTS = (8, 8, 8, 8)
RNG = np.random.default_rng(3)
NOISE = RNG.normal(size=(*EXTENTS, 3, 3, 2)).view(complex)[..., 0]
G = reference.random_transform(EXTENTS)
PHASES = np.exp(1j * np.pi / 3 * RNG.uniform(-0.999, 0.999, (*EXTENTS, 1, 1)))
CASES = {
    "random": NOISE,
    "in SU(3)": G,
    "nearly in SU(3)": G + 1e-7 * NOISE,
    "in U(3)": G * PHASES,
    "nearly in U(3)": G * PHASES + 0.03 * NOISE,
    "tiny": 1e-20 * NOISE,
    "nearly of rank two": NOISE * [1, 1, 1e-6],
}


@field_of(SU3)
def _projected(x, field, is_polar):
    return (polar_factor if is_polar else nearest_su3)(field.matrix(x), field.matrix(x) * 0.0)


@field_of(SU3)
def _exponential(x, field):
    return exp(field.algebra(x))


def as_field(matrices):
    return links_from_block(lattice_of(EXTENTS, ALONE), np.stack([matrices] * 4, axis=4))[0]


def overlap(w, m):
    return reference.trace(w @ reference.dagger(m)).real


@pytest.mark.parametrize("case", CASES)
def test_no_other_matrix_is_as_near(case):
    m = CASES[case]
    found = group_matrices(_projected(as_field(m), False))
    assert reference.su3_error(found) < 1e-14
    np.testing.assert_allclose(found, reference_smearing.nearest(m), atol=1e-10)
    for size in (1e-3, 0.1, 3):
        other = reference.exp(size * reference.random_algebra(RNG, EXTENTS)) @ found
        assert (overlap(other, m) < overlap(found, m)).all()


@pytest.mark.parametrize("case", CASES)
def test_the_polar_factor(case):
    found = group_matrices(_projected(as_field(CASES[case]), True))
    np.testing.assert_allclose(found, reference_smearing.polar(CASES[case]), atol=1e-12)


@pytest.mark.parametrize("is_polar", [False, True])
@pytest.mark.parametrize("columns", [[0, 0, 0], [1, 0, 0]])
def test_a_matrix_with_no_single_nearest_gives_way(is_polar, columns):
    assert not _projected(as_field(G * columns), is_polar).to_host().any()


@pytest.mark.parametrize("largest", [0, 1e-9, 0.1, 4])
def test_the_exponential_is_exact(largest):
    x = reference.random_algebra(RNG, EXTENTS)
    x *= largest / np.linalg.norm(x, 2, axis=(-1, -2), keepdims=True)
    found = group_matrices(_exponential(anti_hermitian(as_field(-1j * x))))
    np.testing.assert_allclose(found, reference.exp(x), atol=2e-14)
