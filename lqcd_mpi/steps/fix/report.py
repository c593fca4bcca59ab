"""What became of a solve, and the outcome of several: one for each time slice, or a single one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.solvers.watch import Failure
from lqcd_mpi.steps.fix.kept import Kept, Variant
from lqcd_mpi.steps.fix.state import State


class Report(NamedTuple):
    """The outcome of one solve. `reached` is the functional and theta of the copy that is kept.

    If it did not converge, `failure` says why, and `best_theta` how near it came.
    """

    history: np.ndarray
    copies: np.ndarray
    reached: tuple[float, float]
    restarts: int
    copies_converged: int
    repairs: int = 0
    failure: Failure = Failure.ROUNDING
    best_theta: float = math.inf

    @staticmethod
    def of(state: State, goal: float) -> "Report":
        history, copies = np.array(state.history), np.array(state.copies)
        converged = int(np.sum(copies[:, 1] < goal))
        counts = state.attempt, converged, state.multipliers.repairs
        return Report(history, copies, state.copies[state.best_copy], *counts)

    def of_variant(self, variant: Variant, kept: Kept | None) -> "Report":
        """The report of one of the further results, whose G may have been `kept` on the way."""
        if not kept:
            return self
        start, stop, functional, theta = kept.mark
        own = self._replace(history=self.history[:stop], reached=(functional, theta))
        if variant.copy is None:
            return own
        return own._replace(
            history=own.history[start:], copies=np.array([own.reached]), copies_converged=1
        )


def tables_of(reports: Sequence[Report]) -> dict[str, np.ndarray]:
    """Merges the slices' histories, and their copies, into the mean functional and worst theta."""

    def merged(tables: Sequence[np.ndarray]) -> np.ndarray:
        rows = np.arange(max(map(len, tables)))
        functionals, thetas = np.stack([table[rows.clip(max=len(table) - 1)] for table in tables]).T
        # About the first slice's, so that rows which all slices share come through unrounded.
        mean = functionals[:, 0] + (functionals - functionals[:, :1]).mean(axis=1)
        return np.stack([mean, thetas.max(axis=1)], axis=1)

    return {name: merged([getattr(r, name) for r in reports]) for name in ("history", "copies")}


def effort_of(reports: Sequence[Report]) -> dict[str, Any]:
    return {
        "iterations": max(len(report.history) for report in reports),
        "restarts": max(report.restarts for report in reports),
        "repairs": sum(report.repairs for report in reports),
        "copies_converged": min(report.copies_converged for report in reports),
    }


def failure_of(reports: Sequence[Report], thetas: np.ndarray, tol: float) -> dict[str, Any]:
    """Why and where a fixing did not converge. `thetas` are those of its time slices."""
    worst = reports[int(thetas.argmax()) % len(reports)]
    where = {"failed_slices": np.flatnonzero(~(thetas < tol)).tolist()} if len(reports) > 1 else {}
    return {"failure": worst.failure.value, "best_theta": worst.best_theta, **where}
