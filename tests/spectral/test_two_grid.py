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
    def residual(x):
        return b - reference.filtered(x, lambda p2: p2, directions).real

    axes, weight = range(4 - directions, 4), 0.44 / directions
    x = weight * b
    coarse = residual(x)
    for axis in axes:
        coarse = np.add.reduceat(coarse, range(0, b.shape[axis], 2), axis) / 2
    coarse = reference.filtered(coarse, reference.inverse, directions).real
    for axis in axes:
        coarse = coarse.repeat(2, axis)
    x = x + 3 * coarse
    return x + weight * residual(x)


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
