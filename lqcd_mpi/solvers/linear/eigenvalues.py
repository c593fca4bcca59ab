"""The lowest eigenvalues of a symmetric operator, among the fields of zero mean. Collective.

This is Knyazev's LOBPCG. scipy's takes its products within one process, and the distributed
libraries need compiling against the site's MPI.

Its basis has the Ritz vectors, their last changes, and their preconditioned residuals. The first
two are kept orthonormal, and their images follow by the same combinations. So each step applies
the operator, and takes products, only for the third.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from lqcd_mpi.lattice import Field, gaussian_algebra, key_for
from lqcd_mpi.lattice.kernel import FieldView, Real, Site, SiteKernel, Sums
from lqcd_mpi.lattice.many_vectors import gram, recombine, whitening, zero_vectors
from lqcd_mpi.solvers.linear.operator import Operator
from lqcd_mpi.solvers.vectors import combine, remove_means

# The error of an eigenvalue is the square of its residual, over the gap to those not in the block.
RESIDUAL = 3e-5
_SPARE, _SMOOTHINGS, _MAX_STEPS = 4, 2, 1000
# After so many steps all is worked out afresh, since rounding parts the images from their vectors.
_BETWEEN_RESTARTS = 30
# The preconditioner is so many steps of Richardson's iteration, of these lengths.
_LENGTHS = 0.8, 2.0


def bytes_per_site(count: int) -> int:
    return 10 * (count + _SPARE) * 32


@SiteKernel
def _residual(x: Site, out: FieldView, image: FieldView, vector: FieldView, value: Real) -> Sums:
    out[x] = residual = image.algebra(x) - vector.algebra(x) * value
    return [residual.norm2()]


def lowest_eigenvalues(
    operator: Operator, count: int, show: Callable[[float], None]
) -> tuple[np.ndarray, float]:
    """The lowest eigenvalues, and their largest residual.

    `show` gets the share of its decades by which that residual has fallen.
    """
    search, since_restart = _Search(operator, count + _SPARE), 0
    for _ in range(_MAX_STEPS):
        norms = search.residual_norms()
        has_converged = (worst := float(norms[:count].max())) < RESIDUAL
        if has_converged and not since_restart:
            break
        show(np.clip(math.log(max(worst, RESIDUAL)) / math.log(RESIDUAL), 0, 1))
        if has_converged or since_restart == _BETWEEN_RESTARTS:
            search.restart()
            since_restart = 0
        else:
            search.step(np.flatnonzero(norms > RESIDUAL / 2))
            since_restart += 1
    return search.values[:count], worst


class _Search:
    """A block of Ritz vectors with their `values`, which start as smooth random fields."""

    def __init__(self, operator: Operator, size: int) -> None:
        self._operator, self._size, lattice = operator, size, operator.lattice
        self._basis, self._images, self._next, self._next_images = (
            zero_vectors(lattice, blocks * size) for blocks in (3, 3, 2, 2)
        )
        self._apply = functools.cache(lambda field, image: operator.bind(field, image, field))
        for n, field in enumerate(self._basis[:size]):
            field.assign(gaussian_algebra(lattice, key_for("spectrum", n)))
            for _ in range(_SMOOTHINGS):
                operator.inverse_laplacian(field, field)
        self.values = np.zeros(size)
        self.restart()

    def restart(self) -> None:
        """Forgets the last changes, and takes the Ritz vectors' true images."""
        # Rounding would let the constants creep in, whose eigenvalue is lower.
        remove_means(*self._basis[: len(self.values)])
        self._matrix = np.zeros((0, 0))
        self._extend(len(self.values), active=np.zeros(0, int))

    def residual_norms(self) -> np.ndarray:
        """Leaves the residuals in the spare fields."""
        each = zip(self._next, self._images, self._basis, self.values.tolist(), strict=False)
        return np.sqrt([_residual(*arguments)[0] for arguments in each])

    def step(self, active: np.ndarray) -> None:
        """One step for the `active` vectors, after `residual_norms`."""
        for n, target in zip(active, self._basis[len(self._matrix) :], strict=False):
            self._precondition(self._next[n], target)
        self._extend(len(active), active)

    def _precondition(self, residual: Field, target: Field) -> None:
        """Roughly inverts the operator. It uses up the residual."""
        (first, second), (image, correction) = _LENGTHS, self._next_images[:2]
        self._operator.inverse_laplacian(residual, target)
        self._apply(target, image)()
        combine(residual, [residual, image], [1, -first])
        self._operator.inverse_laplacian(residual, correction)
        combine(target, [target, correction], [first, second])

    def _extend(self, count: int, active: np.ndarray) -> None:
        """Rayleigh-Ritz, with so many new fields at the end of the basis."""
        old = len(self._matrix)
        basis, images = self._basis[: old + count], self._images[: old + count]
        for field, image in zip(basis[old:], images[old:], strict=True):
            self._apply(field, image)()
        overlaps, matrix = gram(basis, basis[old:], images[old:])
        # The new fields, less their parts along the old ones, are made orthonormal.
        along = overlaps[:old]
        whiten = whitening(overlaps[old:] - along.T @ along, overlaps[old:].diagonal()).T
        frame = np.block([[np.eye(old), -along @ whiten], [np.zeros((count, old)), whiten]])
        whole = np.block([[self._matrix, matrix[:old]], [matrix.T]])
        whole = frame.T @ (whole + whole.T) @ frame / 2
        values, axes = np.linalg.eigh(whole)
        ritz, others = axes[:, : self._size], axes[:, self._size :]
        # What the active vectors have left behind spans the same space with them as their changes.
        changes, sizes, _ = np.linalg.svd(others[active].T, full_matrices=False)
        kept = np.hstack([ritz, others @ changes[:, sizes > 1e-12]])
        self.values, self._matrix, size = values[: self._size], kept.T @ whole @ kept, kept.shape[1]
        for own, spare in (self._basis, self._next), (self._images, self._next_images):
            recombine(spare[:size], own[: old + count], frame @ kept)
            own[:size], spare[:size] = spare[:size], own[:size]
