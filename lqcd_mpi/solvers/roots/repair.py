"""Frees the spots where the residual is trapped, all at once. Collective.

A trapped spot has no root on its present branch, and shows as a peak of the multipliers. Its
softest rotation lies in the SU(2) subgroup that mu points into. Half a turn about mu takes a site
of the peak to the other stationary point in that subgroup. About half the time the spot has a root
there; if not, it soon shows again.
"""

from collections.abc import Iterator

import numpy as np

from lqcd_mpi.lattice import Field, gaussian_algebra
from lqcd_mpi.lattice.kernel import FieldView, Site, SiteKernel
from lqcd_mpi.su3.group import exp, project

# A lower peak of |mu| mostly goes by itself, and each repair disturbs the spots around it.
_TRAPPED = 11.0
# With more such sites than this, and this share, the trouble does not lie in spots.
_FEW, _SCATTERED = 100, 2e-3
# Any site of so great a share of that height may be turned. So much noise decides between them, or
# the same site would go back and forth.
_CANDIDATE, _NOISE = 0.4, 0.3
# Sites no further than this from a peak are of its spot, if they have so great a share.
_REACH, _CLEARED = 3.0, 0.05


@SiteKernel
def _half_turn(x: Site, transform: FieldView, multipliers: FieldView, chosen: FieldView) -> None:
    axis = multipliers.algebra(x)
    angle = chosen.load(x)[0] * np.pi * (2 / (axis.norm2() + 1e-30)).sqrt()
    transform[x] = project(exp(axis * angle) @ transform.su3(x))


def repair(transform: Field, multipliers: Field, key: np.uint64) -> int:
    """Changes `transform`, and clears the multipliers of those spots. Returns their number."""
    lattice, heights = multipliers.lattice, np.linalg.norm(multipliers.body, axis=1)
    (trapped,) = lattice.ranks.sum(np.array([np.count_nonzero(heights > _TRAPPED)], float))
    if not 0 < trapped < _FEW + _SCATTERED * lattice.volume:
        return 0
    places = np.nonzero(heights > _CLEARED * _TRAPPED)
    heights, extents = heights[places], np.array(lattice.extents)
    points = np.column_stack([lattice.layout.coordinates(mu)[places] for mu in range(4)])
    shaken = heights * np.exp(_NOISE * gaussian_algebra(lattice, key).body[:, 0][places])
    own = np.column_stack([heights, shaken, points])[heights > _CANDIDATE * _TRAPPED]
    spots = list(_spots(np.vstack(lattice.ranks.gather(own)), extents))
    is_turned, is_cleared = np.zeros((2, len(points)), bool)
    for peak, site in spots:
        is_turned |= (points == site).all(axis=1)
        is_cleared |= _are_near(points, peak, extents)
    chosen = Field(lattice, 1)
    chosen.body[:, 0][places] = is_turned
    _half_turn(transform, multipliers, chosen)
    multipliers.body[places[0][is_cleared], :, places[1][is_cleared]] = 0
    return len(spots)


def repair_worst(transform: Field, residual: Field, key: np.uint64) -> int:
    """Takes the highest peak of the residual for trapped, however low. It uses the residual up."""
    own = np.linalg.norm(residual.body, axis=1).max()
    residual.body *= 1.01 * _TRAPPED / residual.lattice.ranks.maximum(np.array([own], float))[0]
    return repair(transform, residual, key)


def _are_near(points: np.ndarray, centre: np.ndarray, extents: np.ndarray) -> np.ndarray:
    apart = (points - centre + extents // 2) % extents - extents // 2
    return np.linalg.norm(apart, axis=1) <= _REACH


def _spots(sites: np.ndarray, extents: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each one's peak and the site to turn, from rows of height, height with noise, and place."""
    while len(sites) and sites[:, 0].max() > _TRAPPED:
        peak = sites[sites[:, 0].argmax(), 2:]
        is_near = _are_near(sites[:, 2:], peak, extents)
        yield peak, sites[np.argmax(sites[:, 1] * is_near), 2:]
        sites = sites[~is_near]
