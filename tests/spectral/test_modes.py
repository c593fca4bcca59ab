import numpy as np
import pytest

import reference
from helpers import reals
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.spectral.modes import Filter

pytestmark = pytest.mark.any_ranks


@pytest.mark.parametrize("directions", [3, 4])
def test_the_filter_matches_numpy_fft(any_layout, directions):
    def weight(p2):
        return 1 / (p2 + 0.5)

    source = gaussian_algebra(any_layout, key_for(1)).copy(np.float32)
    target = Field(any_layout, 8, np.float32)
    Filter(any_layout, weight, directions)(source, target)
    expected = reference.filtered(reals(source.copy(float))[..., None], weight, directions)
    np.testing.assert_allclose(reals(target.copy(float)), expected[..., 0].real, atol=2e-6)
