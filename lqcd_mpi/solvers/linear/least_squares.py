"""CGLS: conjugate gradients for the least <r, W r>, where r = b - A x. Collective.

W is the inverse Laplacian. It is sure whatever the spectrum of A, at a rate that goes with the
least singular values.
"""

import math
from collections.abc import Sequence

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import Real, Site, SiteKernel, Sums, Views
from lqcd_mpi.solvers.linear.operator import Operator
from lqcd_mpi.solvers.vectors import bind_product, combination
from lqcd_mpi.spectral.modes import Preconditioner

# The square of a singular value that single precision cannot tell from zero.
_SINGULAR = 1e-11


@SiteKernel
def descend(x: Site, vectors: Views, length: Real) -> Sums:
    """Moves x, r and W r along a direction, its image and W times that. Returns <r, W r>."""
    step, left, weighted, direction, image, weighted_image = vectors
    step[x] = step.algebra(x) + direction.algebra(x) * length
    left[x] = r = left.algebra(x) - image.algebra(x) * length
    weighted[x] = w_r = weighted.algebra(x) - weighted_image.algebra(x) * length
    return [r.dot(w_r)]


class LeastSquares:
    """`vectors` are x, r, W r, the direction, and three to work in. `smooth` preconditions A^T W A.

    A and r may change a little between calls of `run`: Polak and Ribiere's rule then recovers,
    where Fletcher and Reeves's would crawl. To go on, it needs only the direction and its `slope`,
    which is infinite at the start.
    """

    def __init__(
        self, operator: Operator, smooth: Preconditioner, vectors: Sequence[Field]
    ) -> None:
        _, _, weighted, direction, image, weighted_image, smoothed = vectors
        self._pull_back = operator.bind(weighted, image, weighted, transposed=True)
        self._smooth = smooth.bind(image, smoothed)
        self._turn = combination.bind(direction, (direction, smoothed), (0.0, 1.0))
        self._push = operator.bind(direction, image, direction)
        self._weigh = operator.inverse_laplacian.bind(image, weighted_image)
        self._overlap, self._gain, self._curvature = (
            bind_product(image, other) for other in (smoothed, weighted, weighted_image)
        )
        self._descend = descend.bind(tuple(vectors[:-1]), 0.0, sums=1)
        self.slope = math.inf

    def run(self, steps: int, target: float = 0.0) -> None:
        """It ends sooner if <r, W r> falls below `target`, or can fall no further."""
        norm2 = 0.0
        for _ in range(steps):
            self._pull_back()
            (with_last,) = self._overlap()
            self._smooth()
            before, (self.slope,) = self.slope, self._overlap()
            if not self.slope > _SINGULAR * norm2:
                self.slope = math.inf
                return
            self._turn(max(self.slope - with_last, 0) / before)
            self._push()
            self._weigh()
            (gain,), (curvature,) = self._gain(), self._curvature()
            if not curvature > 0 or (norm2 := self._descend(gain / curvature)[0]) < target:
                return
