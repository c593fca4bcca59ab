import numpy as np
import pytest

import reference
from helpers import RANKS, reals
from lqcd_mpi.lattice.blocks import Blocks
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import lattice_of
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.spectral.two_grid import TwoGrid


def in_numpy(b, directions):
    def times(weight, x):
        return reference.filtered(x, weight, directions).real

    axes, peak = range(4 - directions, 4), 2.25 * directions
    coarse = times(lambda p2: 1 - 0.2 * p2, b)
    for axis in axes:
        coarse = np.add.reduceat(coarse, range(0, b.shape[axis], 2), axis) / 2
    coarse = times(reference.inverse, coarse)
    for axis in axes:
        coarse = coarse.repeat(2, axis)
    short_waves = times(lambda p2: 0.88 * (2 * peak - p2) / peak**2, b)
    return 4.1 * times(lambda p2: 1 - 0.2 * p2, coarse) + short_waves


@pytest.mark.any_ranks
@pytest.mark.parametrize("directions", [3, 4])
def test_against_its_definition(grid, directions):
    lattice = lattice_of((16, 8, 8, 8), RANKS, grid)
    assert Blocks.fit(lattice, directions)
    source, target = (
        gaussian_algebra(lattice, key_for(1)).copy(np.float32),
        Field(lattice, 8, np.float32),
    )
    TwoGrid(lattice, directions, 0.5).bind(source, target)()
    expected = 0.5 * in_numpy(reals(source.copy(float))[..., None], directions)
    np.testing.assert_allclose(reals(target.copy(float)), expected[..., 0], atol=2e-6)
