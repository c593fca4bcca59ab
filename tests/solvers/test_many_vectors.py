import numpy as np
import pytest

from helpers import reals
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.solvers.linear.many_vectors import recombine, symmetric_products, zero_vectors


def rows(fields):
    return np.array([reals(field.copy(float)).ravel() for field in fields])


@pytest.mark.any_ranks
def test_products_and_combinations_against_numpy(any_layout):
    fields, others = zero_vectors(any_layout, 8), zero_vectors(any_layout, 8)
    for n, field in enumerate(fields):
        field.body[...] = gaussian_algebra(any_layout, key_for(n)).body
        others[n].body[...] = -3 * field.body
    before = rows(fields)
    gram = before @ before.T
    found = symmetric_products(fields, fields, others)
    np.testing.assert_allclose(found, [gram, -3 * gram], atol=1e-6 * gram.max())
    weights = np.random.default_rng(0).normal(size=(16, 8))
    weights[3] = 0
    recombine(fields, [*fields, *others], weights)
    np.testing.assert_allclose(rows(fields), (weights[:8] - 3 * weights[8:]).T @ before, atol=3e-5)
