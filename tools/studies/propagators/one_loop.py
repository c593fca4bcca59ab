"""How the Wilson quark's Z_q, Z_V and Z_A in RI'/MOM depend on xi at one loop, in plain numpy.

At that order xi only rotates the quark, by a random G whose generator has the propagator
g^2 xi / k^4. So each Green's function is the free one, smeared over momentum by that weight.
"""

from collections.abc import Sequence

import numpy as np

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_GAMMAS = np.array([*(np.kron(_PAULI[1], x) for x in _PAULI), np.kron(_PAULI[0], np.eye(2))])
_GAMMA_5 = np.linalg.multi_dot(list(_GAMMAS))
_CASIMIR = 4 / 3
# So small a g^2 xi leaves only the first order.
_SMALL = 1e-4


def _slashed(vectors: np.ndarray) -> np.ndarray:
    return np.tensordot(vectors, _GAMMAS, 1)


def slopes(extent: int, momentum: Sequence[int], mass: float) -> dict[str, float]:
    """d ln Z / d (g^2 xi), with time antiperiodic."""
    k = 2 * np.pi / extent * np.indices((extent,) * 4).reshape(4, -1).T
    weights = _SMALL * _CASIMIR / extent**4 / (4 * np.sin(k[1:] / 2) ** 2).sum(axis=1) ** 2
    weights = np.append(1 - weights.sum(), weights)
    p = 2 * np.pi / extent * (np.array(momentum) + np.array([0, 0, 0, 0.5]))
    scalar = mass + (1 - np.cos(p - k)).sum(axis=1)
    free = np.linalg.inv(1j * _slashed(np.sin(p - k)) + scalar[:, None, None] * np.eye(4))
    inverse, sines = np.linalg.inv(np.tensordot(weights, free, 1)), np.sin(p)
    found = {"Z_q": np.trace(-1j * _slashed(sines) @ inverse).real / (4 * sines @ sines)}
    across = np.eye(4) - np.outer(sines, sines) / (sines @ sines)
    for name, gammas in ("Z_V", _GAMMAS), ("Z_A", _GAMMAS @ _GAMMA_5):
        vertices = [inverse @ np.tensordot(weights, free @ x @ free, 1) @ inverse for x in gammas]
        trace = np.einsum("mn,mab,nab", across, gammas.conj(), vertices).real
        found[name] = found["Z_q"] * 12 / trace
    return {name: (z - 1) / _SMALL for name, z in found.items()}
