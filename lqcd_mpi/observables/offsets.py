"""Correlations in space by Fourier transform, and the distances that go with them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.observables.observable import Sample
from lqcd_mpi.observables.orbits import Orbits
from lqcd_mpi.spectral.modes import lattice_momentum2
from lqcd_mpi.steps.smear.smearing import Smearing

# A charge's potential in a periodic cube of side N is lower by this over 4 pi N.
_MADELUNG = 2.837297479


def _in_space(spectrum: np.ndarray, extents: Sequence[int], reach: Sequence[int]) -> np.ndarray:
    """The mean over all momenta of cos(p r) times an even function, from [..][|kx|][|ky|][|kz|]."""
    for extent, furthest in zip(extents, reach, strict=True):
        k = np.arange(extent // 2 + 1)
        waves = np.cos(2 * np.pi * np.outer(k, np.arange(furthest + 1)) / extent)
        spectrum = np.tensordot(spectrum, waves * (1 + (2 * k % extent > 0))[:, None], (-3, 0))
    return spectrum / math.prod(extents)


def correlation(orbits: Orbits, power: np.ndarray) -> np.ndarray:
    """The mean of f(x) f(x + r) as [..][x][y][z], from the `power` of f as [..][class]."""
    classes = orbits.class_of(np.indices(orbits.extents // 2 + 1))
    return _in_space(
        (power / orbits.sizes)[..., classes], [*orbits.extents], [*orbits.extents // 2]
    )


@functools.cache
def improved_distances(reach: tuple[int, ...], smearings: tuple[Smearing, ...]) -> np.ndarray:
    """The r at which 1 / (4 pi r) is the lattice's one-gluon potential, as [x][y][z].

    That is for the Wilson action in infinite volume, between sources that are so smeared.
    """
    side = max(192, 8 * max(reach))
    squares = np.ix_(*[lattice_momentum2(np.arange(side // 2 + 1), side)] * 3)
    p2 = sum(squares, np.zeros(1))
    spectrum = 1 / np.where(p2 > 0, p2, np.inf)
    for smearing in smearings:
        spectrum = spectrum * (1 if smearing.spatial else smearing.form_factor(squares) ** 2)
    r2 = (np.indices([n + 1 for n in reach]) ** 2).sum(axis=0)
    potential = _in_space(spectrum, [side] * 3, reach) - r2 / (6 * side**3)
    return 1 / (4 * np.pi * potential + _MADELUNG / side)


def offsets_of(orbits: Orbits, field: Sample) -> dict[str, np.ndarray]:
    """One offset of each class, the nearest first, with its plain and its improved distance."""
    if field.geometry.axis != "t" and any(one.spatial for one in field.smearings):
        raise InputError("after spatial smearing, offsets need Coulomb gauge along t")
    offsets = orbits.k[np.argsort((orbits.k**2).sum(axis=1), kind="stable")]
    improved = improved_distances(tuple((orbits.extents // 2).tolist()), tuple(field.smearings))
    return {
        "offsets": offsets,
        "r": np.linalg.norm(offsets, axis=1),
        "r_improved": improved[*offsets.T],
    }
