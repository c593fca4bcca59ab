"""Gauges that fix each time slice by itself: one slice's solve, and the report on all of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.fixing.procedure import Procedure, Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.state import State
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.solvers.watch import Failure
from lqcd_mpi.su3.matrix import ALGEBRA_REALS


class Report(NamedTuple):
    """What became of one slice. `reached` is the functional and theta of the copy that is kept."""

    time: int
    history: NDArray[np.float64]
    copies: NDArray[np.float64]
    reached: tuple[float, float]
    best_theta: float
    failure: Failure | None = None

    @staticmethod
    def of(time: int, state: State) -> "Report":
        reached = state.copies[state.best_copy]
        return Report(time, np.array(state.history), np.array(state.copies), reached, reached[1])


class Solved(NamedTuple):
    """`state` is the one to keep: after a failure, that from which more effort would go on."""

    transform: Field
    state: State
    report: Report


def is_finished(state: State, settings: Settings) -> bool:
    return len(state.copies) == settings.copies and state.copies[state.best_copy][1] < settings.tol


def solve_slice(
    links: Links,
    time: int,
    settings: Settings,
    name: str,
    state: State,
    on_iteration: Callable[[Progress], None],
) -> Solved:
    """Moves `state` on. `links` are the three spatial ones. Collective within a team."""
    lattice, at_failure = links[0].lattice, []
    if len(state.copies) == settings.copies and not is_finished(state, settings):
        state.reopen_best_copy()
    procedure = Procedure(
        links,
        Field(lattice, ALGEBRA_REALS),
        settings,
        name,
        state,
        on_iteration,
        lambda: at_failure.append(replace(state, history=[*state.history], copies=[*state.copies])),
        first_site=time * lattice.volume,
    )
    transform, report = procedure.run(), Report.of(time, state)
    if is_finished(state, settings):
        return Solved(transform, state, report)
    failed = Report(*report[:4], procedure.best_theta, procedure.failure or Failure.ROUNDING)
    return Solved(transform, at_failure[0] if at_failure else state, failed)


def tables_of(reports: Sequence[Report]) -> dict[str, NDArray[np.float64]]:
    """The mean functional and the worst theta, as if the slices had gone side by side."""

    def merged(tables: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
        rows = np.arange(max(map(len, tables)))
        functionals, thetas = np.stack([table[rows.clip(max=len(table) - 1)] for table in tables]).T
        # About the first slice's, so that rows which all slices share come through unrounded.
        mean = functionals[:, 0] + (functionals - functionals[:, :1]).mean(axis=1)
        return np.stack([mean, thetas.max(axis=1)], axis=1)

    return {name: merged([getattr(r, name) for r in reports]) for name in ("history", "copies")}


def effort_of(reports: Sequence[Report]) -> dict[str, Any]:
    return {"iterations": max(len(report.history) for report in reports), "restarts": 0}


def failure_of(
    reports: Sequence[Report], thetas: NDArray[np.float64], tol: float
) -> dict[str, Any]:
    """For a result whose slices have these `thetas`, not all below the tolerance."""
    worst = reports[int(thetas.argmax())]
    return {
        "failure": (worst.failure or Failure.ROUNDING).value,
        "best_theta": worst.best_theta,
        "failed_slices": np.flatnonzero(~(thetas < tol)).tolist(),
    }
