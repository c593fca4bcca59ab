"""Gauge fixing."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import PathName, user_path
from lqcd_mpi.fixing.job import fix_field
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.gauges import DEFAULT_GAUGE
from lqcd_mpi.io.runs import Callback


@dataclass(frozen=True)
class FixResult:
    """What `fix` reached.

    Attributes
    ----------
    configuration
        The rotated links, with their transform and Lambda. `save` refuses it unless `converged`.
    converged
        Whether `theta` is below the tolerance.
    theta, theta_R, functional
        Recomputed in double precision from the rotated links. `theta` is the one that the gauge
        stops on; `theta_R` says how far dA is from Lambda; `functional` is H_U or F_U.
    iterations
        Sweeps or evaluations, of all stages and copies; in Coulomb gauge, of the slowest slice.
    history
        The solver's functional and theta at each of them.
    copies
        The functional and theta that each Gribov copy reached.
    """

    configuration: Configuration
    converged: bool
    theta: float
    theta_R: float
    functional: float
    iterations: int
    history: NDArray[np.float64] = field(repr=False)
    copies: NDArray[np.float64] = field(repr=False)


def fix(
    configuration: Configuration,
    gauge: str = DEFAULT_GAUGE,
    *,
    alpha: float = 0.0,
    beta: float | None = None,
    seed: int = 0,
    solver: str = "auto",
    omega: float = 1.72,
    tol: float = 1e-14,
    max_iter: int | None = None,
    copies: int | None = None,
    random_start: bool = False,
    residual: bool = False,
    checkpoint: PathName | None = None,
    callback: Callback | None = None,
) -> FixResult:
    """Fix the gauge, on the ranks that hold `configuration`, which is left as it is.

    Parameters
    ----------
    gauge
        driven (the minimum of H_U), rxi (dA = Lambda exactly), landau or coulomb; or
        feynman, which is rxi at alpha = 1.
    alpha
        The gauge parameter xi, for driven and rxi.
    beta
        By default the configuration's. Needed at alpha > 0; otherwise g = 1 without it.
    seed
        With the configuration's name, it decides Lambda and the random starts.
    solver
        lbfgs (with multipliers for rxi), which auto stands for, or relax:
        checkerboard sweeps overrelaxed by `omega`.
    tol, max_iter
        The theta to reach, and the most sweeps or evaluations to spend on a copy: by default
        20000 up to 16^4, and growing as the root of the volume beyond.
    copies
        Start from so many random transformations, and keep the lowest functional: in Coulomb
        gauge, for each time slice.
    random_start
        Start from one random transformation.
    residual
        In Coulomb gauge, also fix the g(t) that it leaves free.
    checkpoint
        A file to continue from if it exists, and to write when `callback` asks or the fixing
        fails. `max_iter` and `tol` may then differ. Removing it is left to the caller, who knows
        when the result is safe.
    callback
        Gets the iteration count and theta. It may return "checkpoint", or "stop", which also
        raises StopRequested. It must return the same on all ranks. In Coulomb gauge it is called
        once for as many evaluations as there are slices, with the worst slice's theta.
    """
    settings = Settings.checked(
        gauge=gauge,
        alpha=alpha or None,
        beta=beta,
        seed=seed,
        solver=solver,
        omega=omega,
        tol=tol,
        max_iter=max_iter,
        copies=copies,
        random_start=random_start,
        residual=residual,
    )
    path = None if checkpoint is None else user_path(checkpoint)
    fixed = fix_field(
        unwrap(configuration),
        settings,
        path,
        None if callback is None else lambda now: callback(now.iterations, now.theta),
    )
    outcome = ("converged", "theta", "theta_R", "functional", "iterations")
    return FixResult(
        Configuration(fixed),
        **{name: fixed.metadata[name] for name in outcome},
        history=fixed.arrays["history"],
        copies=fixed.arrays["copies"],
    )
