"""Several time slices in one descent, for a device that a single slice would not keep busy.

The slices do not feel each other, so a minimum of the sum of their functionals is a minimum of
each. They share the lengths of their steps, which takes more evaluations than one slice alone
needs, but far fewer launches than all of them would. Collective within a team.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.lattice import SU3, Field, Links
from lqcd_mpi.lattice.links import rotate
from lqcd_mpi.lattice.windows import cut_slice, paste_slice
from lqcd_mpi.solvers.minimise.saddles import may_end_on_saddle
from lqcd_mpi.steps.fix.kept import FINAL, AllKept, Kept, Mark, Variant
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
        self._fixing, self._slices, self._times, self._states = fixing, slices, times, states
        self._lattice, self._joint = slices.windows.at(times).lattice, State()
        self._links = [Field(self._lattice, SU3) for _ in range(3)]
        # By the mean theta that puts every slice below them.
        self._tolerances = {tol / len(times): tol for tol in fixing.fix.tolerances}

    def solve(self, on_iteration: Callable[[Progress], None]) -> None:
        """Gives up at the first copy that does not converge on every slice."""
        fixing, fix, joint = self._fixing, self._fixing.fix, self._joint
        if not self._stack_links():
            return
        strict = replace(fix, tolerances=[*self._tolerances], keep_copies=fix.copies > 1)
        source = fixing.source(self._lattice)
        first_site = self._times.start * self._slices.lattice.volume
        procedure = Procedure(
            self._links, source, replace(fixing, fix=strict), joint, on_iteration, first_site
        )
        for state in self._states:
            state.renew(fix.tol, fixing.max_iter, None)
            state.history = joint.history
        iterations = 0
        for transform in procedure.copies():
            if not self._enter_if_converged(transform):
                break
            iterations = len(joint.history)
            joint.kept.clear()
        for state in self._states:
            state.history = joint.history[:iterations]

    def states_under_way(self) -> dict[int, State]:
        """During `solve`: for each time, the state from which that slice could go on alone."""
        joint, thin, states = self._joint, self._slices.lattice, {}
        for row, (own, kept) in enumerate(zip(self._states, self._looser(), strict=True)):
            current, frame = (g and cut_slice(g, row, thin) for g in (joint.current, joint.frame))
            own = replace(own, stage=joint.stage, stage_start=joint.stage_start)
            states[self._times[row]] = replace(
                own, current=current, frame=frame, kept=own.kept | kept
            )
        return states

    def _looser(self) -> list[AllKept]:
        """Each slice's G at the looser tolerances that the present copy has met."""
        by_slice: list[AllKept] = [{} for _ in self._times]
        for (tol, copy), (transform, mark) in self._joint.kept.items():
            if tol != FINAL:
                variant = Variant(self._tolerances[tol], copy)
                for kept, (g, *reached) in zip(
                    by_slice, self._judged_slices(transform), strict=True
                ):
                    kept[variant] = Kept(g, Mark(mark.start, mark.stop, *reached))
        return by_slice

    def _stack_links(self) -> bool:
        """Takes the spatial links of the slices. False if a symmetry may hold one on a saddle."""
        for row, time in enumerate(self._times):
            links = [link.copy(kind=SU3) for link in self._slices.spatial_links_at(time)]
            if self._may_end_on_saddle(links):
                return False
            for whole, link in zip(self._links, links, strict=True):
                paste_slice(whole, row, link)
        return True

    def _may_end_on_saddle(self, links: Links) -> bool:
        fix, thin = self._fixing.fix, self._slices.lattice
        if fix.random_start or fix.anneal:
            return False
        stages = self._fixing.plan(self._fixing.source(thin)).each_copy
        return any(may_end_on_saddle(stage.problem(links), thin) for stage in stages)

    def _judged_slices(self, transform: Field) -> list[tuple[Field, float, float]]:
        """Each slice's G, with the functional and the theta that it reaches."""
        fixing, thin = self._fixing, self._slices.lattice
        rotated = rotate(self._links, transform, [Field(self._lattice, SU3) for _ in range(3)])
        conditions = fixing.fix.gauge.conditions(rotated, None, fixing.geometry).tolist()
        return [
            (cut_slice(transform, row, thin), value / fixing.couplings.g**2, theta)
            for row, (value, theta) in enumerate(conditions)
        ]

    def _enter_if_converged(self, transform: Field) -> bool:
        fix, judged = self._fixing.fix, self._judged_slices(transform)
        if not all(theta < fix.tol for *_, theta in judged):
            return False
        for state, (g, value, theta), kept in zip(
            self._states, judged, self._looser(), strict=True
        ):
            state.kept |= kept
            state.end_copy(g, (value, theta), fix.tol, fix.copies, fix.keep_copies)
        return True
