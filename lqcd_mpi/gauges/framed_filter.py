"""A preconditioner for M^T W M, on links with dA = Lambda. Collective.

M is the Faddeev-Popov operator and W is 1/p^2. On unit links, the G that gives them that divergence
is H = exp(W i g Lambda). Soft modes are plane waves only when seen from H.
"""

import numpy as np

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import FieldView, Site, SiteKernel
from lqcd_mpi.lattice.links import unit_field
from lqcd_mpi.simd.compiler import Call
from lqcd_mpi.solvers.vectors import seen_from, turn
from lqcd_mpi.spectral.modes import Filter, inverse
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

_PARTS = 8  # H is made of so many small turns.
# Through the commutator with Lambda, a long wave feels this mass at alpha g^2 = 1.
_MASS = 0.25


@SiteKernel
def _carry(x: Site, out: FieldView, field: FieldView, frame: FieldView, inward: bool) -> None:
    out[x] = seen_from(frame.su3(x) if inward else frame.su3(x).dagger, field.algebra(x))


class FramedFilter:
    """H (p^2 + mass)^-1 H^+ / 4. `source` is i g Lambda."""

    least_reals = ALGEBRA_REALS

    def __init__(self, source: Field, is_open: bool, alpha_g2: float = 1.0) -> None:
        lattice, exponent = source.lattice, source.copy(np.float32)
        mass = _MASS * max(alpha_g2, 1) ** 2
        self._filter = Filter(lattice, lambda p2: 1 / (4 * (p2 + mass)), is_open=is_open)
        Filter(lattice, inverse, is_open=is_open)(exponent, exponent)
        self._frame = unit_field(lattice, dtype=np.float32)
        for _ in range(_PARTS):
            turn(self._frame, exponent, 1 / _PARTS)

    def bind(self, source: Field, target: Field) -> Call:
        inward = _carry.bind(target, source, self._frame, True)
        outward = _carry.bind(target, target, self._frame, False)
        calls = inward, self._filter.bind(target, target), outward

        def run() -> None:
            for call in calls:
                call()

        return run
