"""Classes of momenta, or of offsets, that the lattice's symmetries make equivalent."""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice import Lattice
from lqcd_mpi.parallel import Extents
from lqcd_mpi.spectral.modes import lattice_momentum2


class Orbits:
    """Classes of momenta: equal up to reflections, and permutations of like directions.

    Directions are alike if they have one extent and one weight. `k` is [class][mu], in order of
    `p2`, the lattice momentum squared. `sizes` counts the members.
    """

    def __init__(
        self, extents: Extents, weights: tuple[float, ...], time_apart: bool = False
    ) -> None:
        self.extents, self.weights = np.array(extents), np.array(weights[: len(extents)])
        kinds = [(n, weights[mu], time_apart and mu == 3) for mu, n in enumerate(extents)]
        self._groups = [
            [mu for mu, own in enumerate(kinds) if own == k] for k in sorted(set(kinds))
        ]
        choices = [
            itertools.combinations_with_replacement(range(extents[group[0]] // 2 + 1), len(group))
            for group in self._groups
        ]
        k = np.array([sum(choice, ()) for choice in itertools.product(*choices)])
        k = k[:, np.argsort(np.concatenate(self._groups))]
        p2 = lattice_momentum2(k, self.extents) @ self.weights
        order = np.argsort(p2.round(12), kind="stable")
        self.k, self.p2 = k[order], p2[order]
        self.sizes = np.prod(1 + (2 * self.k % self.extents > 0), axis=1)
        for group in self._groups:  # Its distinct permutations, by adding one direction at a time.
            for count in range(2, len(group) + 1):
                equal = (self.k[:, group[:count]] == self.k[:, group[count - 1], None]).sum(axis=1)
                self.sizes = self.sizes * count // equal

    @property
    def is_time_apart(self) -> bool:
        return [3] in self._groups

    @property
    def p(self) -> np.ndarray:
        """The momenta of the continuum, in units of 1 / a_s."""
        return 2 * np.pi * self.k * np.sqrt(self.weights) / self.extents

    def class_of(self, k: NDArray[np.int64]) -> NDArray[np.int64]:
        """The class of each momentum, from its |k| as [mu][...]."""
        k = np.array(k)
        for group in self._groups:
            k[group] = np.sort(k[group], axis=0)
        codes, wanted = (np.ravel_multi_index(tuple(x), tuple(self.extents)) for x in (self.k.T, k))
        by_code = np.argsort(codes)
        return by_code[np.searchsorted(codes, wanted, sorter=by_code)]

    def near_diagonal(self, cylinder: float | None, cone: float | None) -> NDArray[np.bool_]:
        """Which classes pass the cylinder and cone cuts.

        The radius is in units of 2 pi over the shortest side, and the angle in degrees.
        """
        p = self.p * min(self.extents / np.sqrt(self.weights)) / (2 * np.pi)
        size2 = (p**2).sum(axis=1)
        aside2 = size2 - p.sum(axis=1) ** 2 / p.shape[1] - 1e-9
        in_cylinder = aside2 <= (np.inf if cylinder is None else cylinder**2)
        return in_cylinder & (aside2 <= size2 * np.sin(np.radians(cone or 90)) ** 2)


orbits_of = functools.cache(Orbits)


@functools.cache
def classes_of_modes(orbits: Orbits, thin: Lattice) -> NDArray[np.int64]:
    """The class of each spatial mode of a time slice, as [slot][lane]."""
    return orbits.class_of(np.array([thin.backend.wave_numbers(mu) for mu in range(3)]))
