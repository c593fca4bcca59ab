"""Gauge fixing."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.api.keywords import with_keywords_of
from lqcd_mpi.api.smearing import smeared
from lqcd_mpi.checks import PathName, user_path
from lqcd_mpi.fields import GaugeField
from lqcd_mpi.io.checkpoints import Callback, Request
from lqcd_mpi.progress import progress_bar
from lqcd_mpi.steps.fix.in_memory import fix_field
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.procedure import Progress
from lqcd_mpi.steps.fix.settings import Fix


@dataclass(frozen=True)
class FixResult:
    """What `fix` reached.

    Attributes
    ----------
    configuration
        The rotated links, with their transform and Lambda. Unless `converged`, `to_numpy`, `save`,
        `smear` and `measure` refuse them; another `fix` takes them further.
    converged
        Whether `theta` is below the tolerance.
    theta, theta_R, functional
        Recomputed in double precision from the rotated links. `theta` is the one that the gauge
        stops on; `theta_R` says how far dA is from Lambda; `functional` is the one minimised.
    iterations
        Sweeps or evaluations, of all stages and copies; in Coulomb gauge, of the slowest slice.
    history
        The solver's functional and theta at each of them.
    copies
        The functional and theta that each Gribov copy reached.
    by_tolerance
        If `tol` had several values, the result at each of them.
    by_copy
        With `keep_copies`, the result of each copy, in the order in which they were made.
    """

    configuration: Configuration
    converged: bool
    theta: float
    theta_R: float
    functional: float
    iterations: int
    history: NDArray[np.float64] = field(repr=False)
    copies: NDArray[np.float64] = field(repr=False)
    by_tolerance: dict[float, "FixResult"] = field(repr=False, default_factory=dict)
    by_copy: list["FixResult"] = field(repr=False, default_factory=list)


def _result_of(fixed: GaugeField, by_copy: list[FixResult]) -> FixResult:
    names = "converged", "theta", "theta_R", "functional", "iterations"
    outcome: dict[str, Any] = {name: fixed.metadata[name] for name in names} | fixed.arrays
    return FixResult(Configuration(fixed), **outcome, by_copy=by_copy)


@with_keywords_of(Fix, positional=["gauge"])
def fix(
    configuration: Configuration,
    settings: Fix,
    *,
    checkpoint: PathName | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> FixResult:
    """Fix the gauge, on the ranks that hold `configuration`, which is left as it is.

    Parameters
    ----------
    (settings)
    checkpoint
        A file to continue from if it exists, and to write when `callback` asks or the fixing
        fails. `max_iter` and `tol` may then differ. Removing it is left to the caller, who knows
        when the result is safe. In Coulomb gauge the slices are in PATH.slices beside it.
    callback
        Gets the iteration count and theta. It may return "checkpoint", or "stop", which also
        raises StopRequested. It must return the same on all ranks. In Coulomb gauge it is called
        once for as many evaluations as there are slices, with the worst slice's theta.
    progress
        Draw a progress bar, on a terminal or in a notebook.
    """
    path = None if checkpoint is None else user_path(checkpoint)
    if settings.smear:
        configuration = smeared(configuration, settings.smear)
    own = unwrap(configuration)
    results, copies = dict[float, FixResult](), list[FixResult]()
    with progress_bar(own.subject, progress and own.lattice.ranks.rank == 0) as draw:

        def watch(now: Progress) -> Request:
            draw(now.fraction_done(settings.tol), str(now))
            return callback(now.iterations, now.theta) if callback else None

        is_watched = callback or progress
        for variant, fixed in fix_field(own, settings, path, watch if is_watched else None, False):
            tol, copy = variant or Variant(settings.tol)
            if copy is None:
                results[tol], copies = _result_of(fixed, copies), []
            else:
                copies.append(_result_of(fixed, []))
    return replace(
        results[settings.tol], by_tolerance=results if settings.looser_tolerances else {}
    )
