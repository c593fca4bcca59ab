"""What to tell the user whose gauge fixing has not converged."""

from collections.abc import Mapping
from typing import Any

from lqcd_mpi.solvers.watch import Failure
from lqcd_mpi.steps.fix.settings import Fix

_MOST_NAMED = 12


def advice(result: Mapping[str, Any], settings: Fix) -> str:
    reached = f"theta = {result['theta']:.2e} after {result['iterations']} iterations"
    if result["best_theta"] < result["theta"] / 2:
        reached += f" (at best {result['best_theta']:.2e})"
    if result["theta"] < settings.tol:
        reached = f"in {settings.copies - result['copies_converged']} of the copies to keep"
    where = ""
    if failed := result.get("failed_slices"):
        more = f" and {len(failed) - _MOST_NAMED} more" if len(failed) > _MOST_NAMED else ""
        places = ", ".join(map(str, failed[:_MOST_NAMED]))
        where = f" at {settings.wanted.axis or 't'} = {places}{more}"
    match Failure(result["failure"]):
        case Failure.ROUNDING:
            remedy = (
                f"--tol {settings.tol:g} is below the rounding of double precision; "
                f"a looser --tol continues from its checkpoint"
            )
        case Failure.DIVERGENCE:
            remedy = (
                f"the sweeps diverge at --omega {settings.omega:g}; try a lower one or "
                f"--solver lbfgs, with --overwrite to discard its checkpoint"
            )
        case Failure.NO_ROOT:
            remedy = (
                f"no solution is in sight at alpha g^2 = {result['alpha'] * result['g'] ** 2:.3g}; "
                f"{settings.gauge.advice}. Give a lower --alpha with --overwrite, or a --max-iter "
                f"to search on from its checkpoint"
            )
        case _:
            quicker = "--solver lbfgs, with --overwrite, is quicker"
            other = quicker if settings.by_relaxation else settings.gauge.advice
            remedy = (
                f"a --max-iter above {result['max_iter']} or a looser --tol continues from its "
                f"checkpoint; {other}"
            )
    return f"not converged{where}, {reached}, so no result is written: {remedy}"
