"""Solves M x = b for a batch of sources, in mixed precision. Collective.

Each round takes the true residual in double precision, and corrects for it in single, with the
even sites eliminated. The residual must be small on each time slice, beside the solution there:
a correlator falls by many decades, and its far end would otherwise be noise.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.lattice import SCALAR, Field
from lqcd_mpi.lattice.kernel import FieldView, Real, Site, SiteKernel
from lqcd_mpi.observables.quarks.bicgstab import Vectors, bicgstab
from lqcd_mpi.observables.quarks.dirac import BATCH, EVEN, ODD, Dirac
from lqcd_mpi.observables.quarks.spinors import SPINOR, random_spinor, squared_norm

RESIDUAL = 1e-9
# The most that a round asks of single precision, and how far it aims beyond the goal.
_BEST_FALL, _MARGIN = 1e-5, 0.3
# A slice so far below its bound has only rounding left, which would drown the later slices.
_FINISHED = 1e-3
_MOST_SETBACKS = 3


@SiteKernel
def _add(x: Site, solution: FieldView, correction: FieldView, size: Real) -> None:
    pairs = zip(solution.load(x), correction.load(x), strict=True)
    solution[x] = [old + new * size for old, new in pairs]


@SiteKernel
def _hand_over(x: Site, residual: FieldView, solution: FieldView) -> None:
    residual[x] = (reals := solution.load(x))
    solution[x] = [x.zero] * len(reals)


class _Round(NamedTuple):
    """A correction for a residual of this `size`, which is `excess` times what is allowed.

    `share` is the whole residual over the source.
    """

    size: float
    excess: float
    share: float


class Solver:
    def __init__(self, dirac: Dirac, poll: Callable[[], None]) -> None:
        """`poll` is called at each product with the operator."""
        self._dirac, self._poll, lattice = dirac, poll, dirac.lattice
        count = len(Vectors._fields)
        self._vectors = [
            Vectors(*Field.several(count, lattice, SPINOR, np.float32)) for _ in range(BATCH)
        ]
        self._residual, self._shadow = Field(lattice, SPINOR), random_spinor(lattice, 0)
        self._times = lattice.layout.coordinates(3)[:, None]

    def solve(self, sources: Sequence[Field]) -> list[Field]:
        """Raises an InputError if a true residual stays above its bound."""
        solutions = [Field(self._dirac.lattice, SPINOR) for _ in sources]
        left, setbacks = dict.fromkeys(range(len(sources)), math.inf), 0
        while True:
            found = {n: self._prepare(sources[n], solutions[n], self._vectors[n]) for n in left}
            if not (due := {n: one for n, one in found.items() if one}):
                return solutions
            if stuck := [one for n, one in due.items() if not one.size < left[n] / 2]:
                setbacks += 1
                self._shadow = random_spinor(self._dirac.lattice, setbacks)
            if setbacks == _MOST_SETBACKS:
                raise InputError(
                    f"a quark's solve fails, with a residual of {stuck[0].share:.1e} of its "
                    "source: the configuration is exceptional, or kappa is beyond its critical "
                    "value"
                )
            left = {n: one.size for n, one in due.items()}
            self._correct({n: max(_BEST_FALL, _MARGIN / one.excess) for n, one in due.items()})
            for n, size in left.items():
                if math.isfinite(squared_norm(correction := self._vectors[n].solution)[0]):
                    _add(solutions[n], correction, size)

    def _prepare(self, source: Field, solution: Field, vectors: Vectors) -> _Round | None:
        """Judges a solution. Unless it is good, C^-1 of its residual goes to `vectors.solution`."""
        self._dirac.residual(self._residual, source, solution)
        left, given, found = (
            np.sqrt(squared_norm.by_slice(field)[:, 0])
            for field in (self._residual, source, solution)
        )
        scale = math.hypot(*given) / math.sqrt(len(given))
        allowed = RESIDUAL * np.minimum(found, scale)
        if (left <= allowed).all():
            return None
        is_due = ~(left <= _FINISHED * allowed)
        size = math.hypot(*left[is_due])
        weights = Field.from_host(self._dirac.lattice, SCALAR, (is_due / size)[self._times])
        self._dirac.divide(vectors.solution, self._residual, weights)
        excess = float(np.max(left / np.maximum(allowed, RESIDUAL**2 * size)))
        return _Round(size, excess, math.hypot(*left) / math.hypot(*given))

    def _correct(self, falls: dict[int, float]) -> None:
        """Solves for those prepared residuals together, until each has fallen by its factor."""
        batch = [self._vectors[n] for n in falls]
        corrections = [vectors.solution for vectors in batch]
        self._dirac.hop(ODD, corrections, corrections, corrections)
        for vectors in batch:
            _hand_over(vectors.residual, vectors.solution, parity=ODD)
        each = map(bicgstab, batch, itertools.repeat(self._shadow), falls.values())
        for requests in itertools.zip_longest(*each):
            images, fields = zip(*filter(None, requests), strict=True)
            self._dirac.schur(images, fields)
            self._poll()
        self._dirac.hop(EVEN, corrections, corrections, corrections)
