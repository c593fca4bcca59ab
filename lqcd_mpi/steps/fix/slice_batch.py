"""Several time slices in one descent, for a device that a single slice would not keep busy.

The slices do not feel each other, so a minimum of the sum of their functionals is a minimum of
each. They share the lengths of their steps, which takes more evaluations than one slice alone
needs, but far fewer launches than all of them would. Collective within a team.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.lattice import ALGEBRA, SU3, Field, Links
from lqcd_mpi.lattice.links import rotate
from lqcd_mpi.lattice.windows import cut_slice, paste_slice
from lqcd_mpi.solvers.minimise.saddles import may_end_on_saddle
from lqcd_mpi.steps.fix.kept import FINAL, AllKept, Kept, Variant
from lqcd_mpi.steps.fix.procedure import Procedure, Progress
from lqcd_mpi.steps.fix.settings import Fix, Fixing
from lqcd_mpi.steps.fix.state import State


def batches_of(times: range, slices: TimeSlices, fix: Fix) -> list[range]:
    """Divides the times into runs that fill the device, but leave some for every team.

    Relaxation takes one slice after another, so that its sweeps are the same on any device.
    """
    thin, size = slices.lattice, 1
    if not fix.by_relaxation:
        filling = thin.backend.sites_to_fill * thin.ranks.size // thin.volume
        size = max(1, min(filling, math.ceil(slices.length / slices.windows.teams.number)))
    return [range(first, min(first + size, times.stop)) for first in times[::size]]


class SliceBatch:
    """Makes the copies of the slices at those `times`, and enters each in their fresh `states`.

    What it leaves undone is for each slice to do alone.
    """

    def __init__(
        self, fixing: Fixing, slices: TimeSlices, times: range, states: Sequence[State]
    ) -> None:
        self._fixing, self._slices, self.times, self._states = fixing, slices, times, states
        self._lattice, self._joint = slices.windows.at(times).lattice, State()
        # By the mean theta that puts every slice below them.
        self._tolerances = {tol / len(times): tol for tol in fixing.fix.tolerances}

    def solve(self, on_iteration: Callable[[Progress], None]) -> None:
        """Gives up at the first copy that does not converge on every slice."""
        fixing, fix, joint = self._fixing, self._fixing.fix, self._joint
        if not (links := self._stacked_links()):
            return
        strict = replace(fix, tolerances=[*self._tolerances], keep_copies=fix.copies > 1)
        source = Field(self._lattice, ALGEBRA)
        first_site = self.times.start * self._slices.lattice.volume
        procedure = Procedure(
            links, source, replace(fixing, fix=strict), joint, on_iteration, first_site
        )
        for state in self._states:
            state.renew(fix.tol, fixing.max_iter, None)
            state.history = joint.history
        iterations = 0
        for transform in procedure.copies():
            if not self._enter_if_converged(links, transform):
                break
            iterations = len(joint.history)
            joint.kept.clear()
        for state in self._states:
            state.history = joint.history[:iterations]

    def state_at(self, time: int) -> State:
        """During `solve`: the state from which that slice could go on alone."""
        row, joint, thin = time - self.times.start, self._joint, self._slices.lattice
        current, frame = (g and cut_slice(g, row, thin) for g in (joint.current, joint.frame))
        own = replace(self._states[row], stage=joint.stage, stage_start=joint.stage_start)
        return replace(own, current=current, frame=frame, kept=own.kept | self._looser(row))

    def _looser(self, row: int) -> AllKept:
        """A slice's G at the looser tolerances that the present copy has met."""
        return {
            Variant(self._tolerances[tol], copy): Kept(
                cut_slice(g, row, self._slices.lattice), mark
            )
            for (tol, copy), (g, mark) in self._joint.kept.items()
            if tol != FINAL
        }

    def _stacked_links(self) -> Links | None:
        """The spatial links of all the slices. None if a symmetry may hold one on a saddle."""
        stacked = [Field(self._lattice, SU3) for _ in range(3)]
        for row, time in enumerate(self.times):
            links = [link.copy(kind=SU3) for link in self._slices.spatial_links_at(time)]
            if self._may_end_on_saddle(links):
                return None
            for whole, link in zip(stacked, links, strict=True):
                paste_slice(whole, row, link)
        return stacked

    def _may_end_on_saddle(self, links: Links) -> bool:
        fix, thin = self._fixing.fix, self._slices.lattice
        if fix.random_start or fix.anneal:
            return False
        stages = self._fixing.plan(Field(thin, ALGEBRA)).each_copy
        return any(may_end_on_saddle(stage.problem(links), thin) for stage in stages)

    def _enter_if_converged(self, links: Links, transform: Field) -> bool:
        fixing, fix = self._fixing, self._fixing.fix
        rotated = rotate(links, transform, [Field(self._lattice, SU3) for _ in links])
        reached = fix.gauge.conditions(rotated, None, fixing.geometry) / [fixing.couplings.g**2, 1]
        if not (reached[:, 1] < fix.tol).all():
            return False
        for row, (functional, theta) in enumerate(reached.tolist()):
            own = cut_slice(transform, row, self._slices.lattice)
            self._states[row].kept |= self._looser(row)
            self._states[row].end_copy(
                own, (functional, theta), fix.tol, fix.copies, fix.keep_copies
            )
        return True
