"""Stacks of 3x3 matrices in plain numpy, for work too small to need a kernel."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrices: TypeAlias = NDArray[np.complex128]


def dagger(matrices: Matrices) -> Matrices:
    return matrices.conj().swapaxes(-1, -2)


def nearest_su3(matrices: Matrices) -> Matrices:
    left, _, right = np.linalg.svd(matrices)
    unitary = left @ right
    return unitary / np.linalg.det(unitary)[..., None, None] ** (1 / 3)


def generators() -> Matrices:
    """The eight generators of su(3): anti-Hermitian and orthogonal, with Tr T^+ T = 2.

    They are in the order of the components of an `Algebra`.
    """
    units = np.eye(9).reshape(9, 3, 3)
    pairs = [units[n] for n in (1, 2, 5)]
    diagonals = [np.diag([1j, -1j, 0]), np.diag([1j, 1j, -2j]) / np.sqrt(3)]
    return np.array([*(part for e in pairs for part in (e - e.T, 1j * (e + e.T))), *diagonals])
