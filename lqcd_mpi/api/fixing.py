"""Gauge fixing."""

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.arguments import Callback, one_of, real_number, warn, whole_number
from lqcd_mpi.api.configuration import Configuration
from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fixing.procedure import Procedure
from lqcd_mpi.fixing.settings import GAUGES, SOLVERS, Settings, coupling
from lqcd_mpi.fixing.state import State
from lqcd_mpi.gauges.conditions import driven_condition, linear_conditions
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.io.header import one_line
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.links import completed, empty_links, hermitian, rotate
from lqcd_mpi.lattice.memory import check_memory

_BYTES_PER_SITE = {"landau": 1600, "coulomb": 1600, "driven": 3000, "rxi": 3200}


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
        Sweeps or evaluations, of all stages and copies.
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
    gauge: str = "driven",
    *,
    alpha: float = 0.0,
    beta: float | None = None,
    seed: int = 0,
    solver: str = "auto",
    omega: float = 1.72,
    tol: float = 1e-14,
    max_iter: int = 20000,
    copies: int | None = None,
    random_start: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
) -> FixResult:
    """Fix the gauge, on the ranks that hold `configuration`, which is left as it is.

    Parameters
    ----------
    gauge
        driven (the minimum of H_U), rxi (dA = Lambda exactly), landau or coulomb.
    alpha
        The gauge parameter xi, for driven and rxi.
    beta
        By default the configuration's. Needed at alpha > 0; otherwise g = 1 without it.
    seed
        With the configuration's name, it decides Lambda and the random starts.
    solver
        lbfgs, which auto stands for, or relax: checkerboard sweeps overrelaxed by `omega`.
    tol, max_iter
        The theta to reach, and the most sweeps or evaluations to spend on a copy.
    copies
        Start from so many random transformations, and keep the lowest functional.
    random_start
        Start from one random transformation.
    checkpoint
        A file to continue from if it exists, and to write when `callback` asks. Removing it
        is left to the caller, who knows when the result is safe.
    callback
        Gets the iteration count and theta. It may return "checkpoint", or "stop", which also
        raises StopRequested. It must return the same on all ranks.
    """
    settings = settings_from(
        gauge,
        alpha,
        configuration.beta if beta is None else beta,
        seed,
        solver,
        omega,
        tol,
        max_iter,
        copies,
        random_start,
    )
    lattice, subject = configuration._lattice, configuration._subject
    with about(subject):
        if settings.alpha > 0 and not settings.beta:
            raise InputError("alpha > 0 needs beta, which is not stored with it: give --beta")
        check_memory(lattice.extents, lattice.ranks, _BYTES_PER_SITE[gauge])
        links = configuration._su3_links()
    if configuration.beta not in (None, settings.beta):
        warn(lattice.ranks, f"{subject}: using beta = {beta}, not its own {configuration.beta}")

    path = None if checkpoint is None else Path(checkpoint)
    origin = {"name": one_line(configuration.name), "input_checksum": configuration._checksum}
    identity = settings.identity() | origin
    state = State.load(path, identity, lattice) if path else State()

    def on_iteration() -> None:
        request = callback(len(state.history), state.history[-1][1]) if callback else None
        if request and path:
            state.save(path, identity)
        if request == "stop":
            raise StopRequested(f"stopped after {len(state.history)} iterations")

    source = draw_lambda(lattice, settings.alpha, settings.seed, configuration.name)
    extras = {"lambda": hermitian(source)} if settings.alpha else {}
    if settings.alpha:
        source.body *= settings.g
    transform = Procedure(links, source, settings, configuration.name, state, on_iteration).run()
    fixed = Configuration(
        rotate(links, transform, empty_links(lattice)), configuration.name, origin
    )
    fixed._metadata["input_beta"] = configuration.beta or 0.0
    fixed._extras, fixed._in_su3 = {"transform": completed(transform), **extras}, True
    return _result(fixed, source, settings, state)


def _result(fixed: Configuration, source: Field, settings: Settings, state: State) -> FixResult:
    conditions = linear_conditions(fixed._links, source)
    if settings.gauge == "driven":
        conditions["driven"] = driven_condition(fixed._links, source)
    value, theta = conditions[settings.gauge]
    outcome: dict[str, Any] = {
        "converged": theta < settings.tol,
        "theta": theta,
        "theta_R": conditions["rxi"].theta,
        "functional": value / settings.g**2,
        "iterations": len(state.history),
    }
    fixed._metadata |= asdict(settings) | outcome | {"g": settings.g, "restarts": state.attempt}
    history, copies = np.array(state.history), np.array(state.copies)
    fixed._arrays = {"history": history, "copies": copies}
    return FixResult(fixed, **outcome, history=history, copies=copies)


def settings_from(
    gauge: str,
    alpha: float,
    beta: float | None,
    seed: int,
    solver: str,
    omega: float,
    tol: float,
    max_iter: int,
    copies: int | None,
    random_start: bool,
) -> Settings:
    """Internal: `fix`'s arguments, checked."""
    alpha = real_number(alpha, "alpha", zero_allowed=True)
    if alpha and gauge in ("landau", "coulomb"):
        raise InputError(f"alpha has no meaning in {gauge} gauge: use driven or rxi")
    if not 0 < omega < 2:
        raise InputError(f"omega must lie between 0 and 2, not {omega}")
    beta = 0.0 if beta is None else real_number(beta, "beta")
    if alpha * coupling(beta) ** 2 > 1e6:
        raise InputError(f"alpha g^2 must be at most 1e6: alpha = {alpha} is too large")
    return Settings(
        gauge=one_of(gauge, "gauge", GAUGES),
        alpha=alpha,
        beta=beta,
        seed=whole_number(seed, "seed", 0),
        solver=one_of(solver, "solver", SOLVERS).replace("auto", "lbfgs"),
        omega=float(omega),
        tol=real_number(tol, "tol"),
        max_iter=whole_number(max_iter, "max-iter", 1),
        copies=1 if copies is None else whole_number(copies, "copies", 1),
        random_start=bool(random_start) or copies is not None,
    )
