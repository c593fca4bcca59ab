"""The Euclidean gamma matrices for x, y, z, t, in a basis in which gamma_5 is diagonal."""

import numpy as np

SPINS = 4
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The upper right corner of each. The lower left one is its conjugate, and the others are zero.
CORNERS = np.array([*(-1j * _PAULI), np.eye(2)])
GAMMAS = np.array([np.block([[0 * b, b], [b.conj().T, 0 * b]]) for b in CORNERS])
GAMMA_5 = np.linalg.multi_dot(list(GAMMAS))


def slashed(vectors: np.ndarray) -> np.ndarray:
    return np.tensordot(vectors, GAMMAS, 1)
