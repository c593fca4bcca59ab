"""Neighbours, halos and transforms in every kind of layout, against numpy."""

import numpy as np
import pytest

import reference
from helpers import EXTENTS, GRIDS, RANKS, reals
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import lattice_of
from lqcd_mpi.lattice.halo import exchange_with_edges
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.modes import Filter
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for, site_numbers

pytestmark = pytest.mark.any_ranks

LAYOUTS = [(EXTENTS, grid, "512") for grid in GRIDS] + [
    (EXTENTS, GRIDS[0], "256"),
    (EXTENTS, GRIDS[-1], "128"),
    ((6, 2, 4, 6), {4: (2, 1, 1, 2)}.get(RANKS.size), "512"),  # Blocks of odd length on 4 ranks.
]


@pytest.fixture(params=LAYOUTS, ids=str)
def lattice(request, monkeypatch):
    extents, grid, bits = request.param
    monkeypatch.setenv("LQCD_MPI_VECTOR_BITS", bits)
    return lattice_of(extents, RANKS, grid)


@SiteKernel
def _look(x, out, field, mu, nu):
    out[x] = [field.load(y)[0] for y in (x.forward(mu), x.backward(nu), x.backward(nu).forward(mu))]
    return field.load(x)


def test_neighbours_edges_parities_and_slice_sums(lattice):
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


@pytest.mark.parametrize("directions", [3, 4])
def test_the_filter_matches_numpy_fft(lattice, directions):
    def weight(p2):
        return 1 / (p2 + 0.5)

    source = gaussian_algebra(lattice, key_for(1)).copy(np.float32)
    target = Field(lattice, 8, np.float32)
    Filter(lattice, weight, directions)(source, target)
    expected = reference.filtered(reals(source.copy(float))[..., None], weight, directions)
    np.testing.assert_allclose(reals(target.copy(float)), expected[..., 0].real, atol=2e-6)
