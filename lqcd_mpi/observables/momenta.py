"""Classes of momenta that the lattice's symmetries make equivalent."""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice import Lattice
from lqcd_mpi.spectral.modes import lattice_momentum2, wave_numbers


class MomentumClasses:
    """Equal up to reflections, and to permutations of directions of equal extent. Collective.

    `k` is [class][mu], in order of `p2`, the lattice momentum squared. `of_mode` is the class of
    each of this rank's modes, and `sizes` counts the momenta in each class. With 3 `directions`
    the momenta are spatial, and a mean runs over all frequencies.
    """

    def __init__(self, lattice: Lattice, time_is_special: bool, directions: int = 4) -> None:
        self._lattice = lattice
        extents = self._extents = lattice.extents[:directions]
        kinds = [(extent, time_is_special and mu == 3) for mu, extent in enumerate(extents)]
        groups = [[mu for mu, own in enumerate(kinds) if own == k] for k in sorted(set(kinds))]
        choices = [
            itertools.combinations_with_replacement(range(extents[group[0]] // 2 + 1), len(group))
            for group in groups
        ]
        k = np.array([sum(choice, ()) for choice in itertools.product(*choices)])
        k = k[:, np.argsort(np.concatenate(groups))]
        p2 = lattice_momentum2(k, np.array(extents)).sum(axis=1)
        order = np.argsort(p2.round(12), kind="stable")
        self.k, self.p2 = k[order], p2[order]

        modes = np.array([wave_numbers(lattice, mu).ravel() for mu in range(directions)])
        for group in groups:
            modes[group] = np.sort(modes[group], axis=0)
        codes = np.ravel_multi_index(tuple(self.k.T), extents)
        by_code = np.argsort(codes)
        wanted = np.ravel_multi_index(tuple(modes), extents)
        self.of_mode = by_code[np.searchsorted(codes, wanted, sorter=by_code)]
        self._modes = self._sum(np.ones(len(self.of_mode))).astype(int)
        self.sizes = self._modes // math.prod(lattice.extents[directions:])

    def _sum(self, values: np.ndarray) -> np.ndarray:
        local = np.bincount(self.of_mode, values.ravel(), len(self.k)).astype(float)
        return self._lattice.ranks.sum(local)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each class, of a number for each mode."""
        return self._sum(values) / self._modes

    def mean_by_slice(self, values: np.ndarray) -> np.ndarray:
        """As [t][class], of a number for each spatial mode of each time."""
        lattice, count = self._lattice, len(self.k)
        bins = lattice.layout.coordinates(3).ravel() * count + self.of_mode
        local = np.bincount(bins, values.ravel(), lattice.extents[3] * count).astype(float)
        return lattice.ranks.sum(local).reshape(-1, count) / self.sizes

    def within_cylinder(self, radius: float) -> NDArray[np.bool_]:
        """Near the diagonal; the unit is 2 pi over the shortest extent."""
        p = self.k * min(self._extents) / np.array(self._extents)
        return (p**2).sum(axis=1) - p.sum(axis=1) ** 2 / len(self._extents) <= radius**2 + 1e-9


momentum_classes = functools.cache(MomentumClasses)
