"""Frees the spots where the residual is trapped, by trying their other branches in small boxes.

A trapped spot shows as a peak of the multipliers. It may have no root on its present branch, and
the whole lattice could then relieve it only by a slow global rotation. In a box, where a step is
cheap, its sites are kicked at random until it lands on a branch that has one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import Field, gaussian_algebra, key_for
from lqcd_mpi.lattice.kernel import FieldView, Site, SiteKernel, Sums
from lqcd_mpi.lattice.links import projected
from lqcd_mpi.lattice.patch import Patch
from lqcd_mpi.parallel import Extents
from lqcd_mpi.solvers.problem import Equations
from lqcd_mpi.solvers.roots.momentum import COOL, accumulate, turn
from lqcd_mpi.solvers.vectors import zero_vector

# Peaks lower than this share of the highest are left for later, and so are those beyond the count.
_LOWEST_PEAK, _SITES_FOR_EACH_SPOT = 0.3, 2**15
# A site with this share of the sum of |mu|^2 is trapped, even if its box can be solved as it is.
_POINTLIKE = 0.1
_KICKS, _ENOUGH_ROOTS = 24, 3
# Nothing else frees a pointlike spot, so it gets more kicks, up to this many whole evaluations.
_MOST_KICKS, _MOST_EVALUATIONS = 120, 300
_KICK_ANGLES, _KICK_PARTS, _LOWEST_KICKED = (0.6, 1.5), 8, 0.2
# A root is on another branch if it has turned some site this far.
_FAR = 0.7
# The rim adds to the greatest eigenvalue, so the steps are shorter.
_STEP, _MOST_STEPS, _HALVING_STEPS = 0.8, 400, 50
# A box is solved when its sum of |R|^2 has fallen by this factor, and to within these bounds.
_FALL, _GOALS = 100, (1e-8, 1e-4)


class _Spot(NamedTuple):
    patch: Patch
    profile: np.ndarray
    is_pointlike: bool
    cost_of_step: float


def repair(
    equations: Equations, transform: Field, multipliers: Field, key: np.uint64
) -> Iterator[tuple[int, bool]]:
    """Changes `transform`. Collective: the ranks take a spot each, round after round.

    Yields each round's cost in evaluations of the whole lattice, and whether it freed a spot.
    """
    ranks = transform.lattice.ranks
    spots = list(_spots(multipliers))
    for first in range(0, len(spots), ranks.size):
        batch, own = spots[first : first + ranks.size], None
        for rank, spot in enumerate(batch):
            parts = equations.on_patch(spot.patch, transform)
            own = _Search(spot, *parts) if rank == ranks.rank else own
        found = own.other_root(key_for(int(key), first + ranks.rank)) if own else None
        roots, steps = zip(*ranks.gather((found, own.steps if own else 0)), strict=True)
        for spot, root in zip(batch, roots, strict=False):
            if root is not None:
                spot.patch.paste(transform, root)
        cost = math.ceil(sum(steps) * batch[0].cost_of_step)
        yield cost, any(root is not None for root in roots)


def _spots(multipliers: Field) -> Iterator[_Spot]:
    """The highest first, and so far apart that their boxes do not touch."""
    lattice, layout = multipliers.lattice, multipliers.lattice.layout
    width = 8 if lattice.volume > 20**4 else 6
    sizes = Field(lattice, 1)
    sizes.body[:, 0] = left = np.linalg.norm(multipliers.body, axis=1)
    (total,) = lattice.ranks.sum(np.array([np.sum(sizes.body**2)]))
    coordinates, highest = [layout.coordinates(mu) for mu in range(4)], 0.0
    for _ in range(2 + lattice.volume // _SITES_FOR_EACH_SPOT):
        place = left.argmax()
        own: Extents = tuple(int(along.flat[place]) for along in coordinates)
        peak, centre = max(lattice.ranks.gather((float(left.flat[place]), own)))
        highest = max(highest, peak)
        if peak <= _LOWEST_PEAK * highest:
            return
        patch = Patch(lattice, centre, width)
        profile, cost = patch.cut(sizes).body / peak, patch.box.volume / lattice.volume
        yield _Spot(patch, profile, peak**2 > _POINTLIKE * total, cost)
        near = [
            (along - middle + width - 1) % extent < 2 * width - 1
            for along, middle, extent in zip(coordinates, centre, lattice.extents, strict=True)
        ]
        left[np.all(near, axis=0)] = 0


@SiteKernel
def _clear_rim(x: Site, field: FieldView, inside: FieldView) -> Sums:
    field[x] = kept = field.algebra(x) * inside.load(x)[0]
    return [kept.norm2()]


class _Search:
    """For one spot, on one rank. `steps` counts the evaluations of its box."""

    def __init__(self, spot: _Spot, equations: Equations, start: Field) -> None:
        self._spot, self._equations, self._start = spot, equations, start.copy(np.float32)
        self._inside, self._force = spot.patch.inside(), zero_vector(spot.patch.box)
        self.steps = 0
        self._goal = np.clip(self._residual(self._start) / _FALL, *_GOALS)

    def other_root(self, key: np.uint64) -> np.ndarray | None:
        """The least rough of the first few that are found, unless the spot needs none."""
        if not self._spot.is_pointlike and self._solve(self._start.copy()):
            return None
        roots: list[Field] = []
        for n, angle in enumerate(np.random.default_rng(key).uniform(*_KICK_ANGLES, _MOST_KICKS)):
            is_spent = n >= _KICKS and (roots or not self._is_worth_more())
            if is_spent or len(roots) == _ENOUGH_ROOTS:
                break
            trial = self._kicked(key_for(int(key), n), angle)
            if self._solve(trial) and self._is_on_another_branch(trial):
                roots.append(projected(trial))
        if not roots:
            return None
        return self._spot.patch.values_of(min(roots, key=self._equations.roughness))

    def _is_worth_more(self) -> bool:
        return self._spot.is_pointlike and self.steps * self._spot.cost_of_step < _MOST_EVALUATIONS

    def _is_on_another_branch(self, trial: Field) -> bool:
        return bool(np.linalg.norm(trial.body - self._start.body, axis=1).max() > _FAR)

    def _kicked(self, key: np.uint64, angle: float) -> Field:
        profile, trial = self._spot.profile, self._start.copy()
        kick = gaussian_algebra(trial.lattice, key).copy(np.float32)
        kick.body *= self._inside.body * profile * (profile > _LOWEST_KICKED)
        for _ in range(_KICK_PARTS):
            turn(trial, [kick], [angle / _KICK_PARTS], None, self._equations.on_right)
        return trial

    def _residual(self, transform: Field) -> float:
        self.steps += 1
        self._equations.residual(transform, self._force)
        return float(_clear_rim(self._force, self._inside, sums=1)[0])

    def _solve(self, transform: Field) -> bool:
        equations, force = self._equations, self._force
        multipliers, lowest = zero_vector(transform.lattice), [math.inf] * _HALVING_STEPS
        for _ in range(_MOST_STEPS):
            lowest.append(min(lowest[-1], self._residual(transform)))
            if lowest[-1] < self._goal or 2 * lowest[-1] > lowest[-1 - _HALVING_STEPS]:
                break
            accumulate(multipliers, force, COOL)
            equations.pull_back(force, force)
            _clear_rim(force, self._inside, sums=1)
            equations.smooth(force, force)
            _clear_rim(force, self._inside, sums=1)
            turn(transform, [force], [-_STEP], None, equations.on_right)
        return bool(lowest[-1] < self._goal)
