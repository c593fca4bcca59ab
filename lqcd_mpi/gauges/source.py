"""Lambda, the Gaussian field on the right of dA = Lambda. Collective.

Lambda = lambda^a T^a / 2, each lambda^a of variance alpha, less its lattice mean, which dA cannot
have. It is held as the su(3) field i Lambda, and is never rotated.
"""

import math

import numpy as np

from lqcd_mpi.lattice import Field, Lattice, gaussian_algebra, key_for
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

_GRAIN = 2.0**-20


def draw_lambda(lattice: Lattice, alpha: float, seed: int, name: str) -> Field:
    """i Lambda for the configuration called `name`; the same bits on any rank layout."""
    if alpha == 0:
        return Field(lattice, ALGEBRA_REALS)
    field = gaussian_algebra(lattice, key_for(seed, name, "lambda"))
    field.body -= _lattice_mean(field)[:, None]
    field.body *= math.sqrt(alpha / 2)
    return field


def _lattice_mean(field: Field) -> np.ndarray:
    """Summed as whole numbers of ever finer grains: exact, and so the same in any order."""
    total, rest = np.zeros(field.reals), field.body.copy()
    for grain in (_GRAIN, _GRAIN**2, _GRAIN**3):
        grains = np.rint(rest / grain)
        rest -= grains * grain
        total += field.lattice.ranks.sum(grains.sum(axis=(0, 2))) * grain
    return total / field.lattice.volume
