"""Products and combinations of many single-precision su(3) fields, in one pass over them."""

from collections.abc import Sequence

import numpy as np

from lqcd_mpi.lattice.distributed import Lattice
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.sites.kinds import ALGEBRA

# Once they are normalised, vectors depend on the others below this eigenvalue of their products.
_DEPENDENT = 1e-4


def zero_vectors(lattice: Lattice, count: int) -> list[Field]:
    return Field.several(count, lattice, ALGEBRA, np.float32)


def gram(left: Sequence[Field], *rights: Sequence[Field], is_symmetric: bool = False) -> np.ndarray:
    """<left[i], right[j]> as [right][i][j], for rights of one length. Collective.

    If each of these matrices is known to be symmetric, that saves half of the work.
    """
    lattice = left[0].lattice
    with lattice.lock:
        own = lattice.backend.gram(left, rights, is_symmetric)
    return lattice.ranks.sum(own)


def recombine(targets: Sequence[Field], sources: Sequence[Field], weights: np.ndarray) -> None:
    """targets[i] = the sum of sources[j] weights[j][i]. The targets may be among the sources."""
    targets[0].lattice.backend.recombine(targets, sources, weights)
    for target in targets:
        target.note_change()


def whitening(products: np.ndarray, norms2: np.ndarray | None = None) -> np.ndarray:
    """Weights [new][old] that orthonormalise vectors with these products, less dependent ones.

    If the vectors are what a projection has left, `norms2` are their squares from before it.
    """
    scale = 1 / np.sqrt((products.diagonal() if norms2 is None else norms2).clip(min=1e-60))
    sizes, axes = np.linalg.eigh(products * np.outer(scale, scale))
    return (axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])).T * scale
