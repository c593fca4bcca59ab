"""Neighbours and halos in every kind of layout, against numpy."""

import numpy as np
import pytest

import reference
from helpers import reals
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.halo import exchange_with_edges
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.streams import site_numbers

pytestmark = pytest.mark.any_ranks


@SiteKernel
def _look(x, out, field, mu, nu):
    out[x] = [field.load(y)[0] for y in (x.forward(mu), x.backward(nu), x.backward(nu).forward(mu))]
    return field.load(x)


def test_neighbours_edges_parities_and_slice_sums(any_layout):
    lattice = any_layout
    numbers = site_numbers(lattice).copy()
    exchange_with_edges(numbers)
    expected = np.arange(lattice.volume).reshape(lattice.extents[::-1])
    odd = np.indices(expected.shape).sum(axis=0) % 2
    for mu in range(4):
        for nu in set(range(4)) - {mu}:
            out = Field(lattice, 3)
            sums = _look(
                out, numbers, np.uint64(mu), np.uint64(nu), sums=1, by_slice=True, parity=1
            )
            below = reference.at(expected, nu, -1)
            wanted = np.stack(
                [reference.at(expected, mu, 1), below, reference.at(below, mu, 1)], -1
            )
            np.testing.assert_array_equal(reals(out), wanted * odd[..., None])
            np.testing.assert_array_equal(sums[:, 0], (expected * odd).sum(axis=(1, 2, 3)))
