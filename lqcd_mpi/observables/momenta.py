"""Classes of momenta that the lattice's symmetries make equivalent."""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.spectral.modes import lattice_momentum2, wave_numbers


class MomentumClasses:
    """Equal up to reflections, and to permutations of directions of equal extent. Collective.

    `k` is [class][mu], in order of `p2`, the lattice momentum squared. `of_mode` is the class of
    each of this rank's modes, and `sizes` counts the momenta in each class.
    """

    def __init__(self, lattice: Lattice, time_is_special: bool) -> None:
        self._lattice = lattice
        extents = lattice.extents
        kinds = [(extent, time_is_special and mu == 3) for mu, extent in enumerate(extents)]
        groups = [[mu for mu in range(4) if kinds[mu] == kind] for kind in sorted(set(kinds))]
        choices = [
            itertools.combinations_with_replacement(range(extents[group[0]] // 2 + 1), len(group))
            for group in groups
        ]
        k = np.array([sum(choice, ()) for choice in itertools.product(*choices)])
        k = k[:, np.argsort(np.concatenate(groups))]
        p2 = lattice_momentum2(k, np.array(extents)).sum(axis=1)
        order = np.argsort(p2.round(12), kind="stable")
        self.k, self.p2 = k[order], p2[order]

        modes = np.array([wave_numbers(lattice, mu).ravel() for mu in range(4)])
        for group in groups:
            modes[group] = np.sort(modes[group], axis=0)
        codes = np.ravel_multi_index(tuple(self.k.T), extents)
        by_code = np.argsort(codes)
        wanted = np.ravel_multi_index(tuple(modes), extents)
        self.of_mode = by_code[np.searchsorted(codes, wanted, sorter=by_code)]
        self.sizes = self._sum(np.ones(len(self.of_mode))).astype(int)

    def _sum(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        local = np.bincount(self.of_mode, values.ravel(), len(self.k)).astype(float)
        return self._lattice.ranks.sum(local)

    def mean(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Over each class, of a number for each mode."""
        return self._sum(values) / self.sizes

    def within_cylinder(self, radius: float) -> NDArray[np.bool_]:
        """Near the diagonal (1, 1, 1, 1); the unit is 2 pi over the shortest extent."""
        p = self.k * min(self._lattice.extents) / np.array(self._lattice.extents)
        return (p**2).sum(axis=1) - p.sum(axis=1) ** 2 / 4 <= radius**2 + 1e-9


momentum_classes = functools.cache(MomentumClasses)
