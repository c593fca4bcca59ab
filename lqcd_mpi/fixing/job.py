"""One configuration from its links to its judged result. Collective."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fixing.procedure import Procedure, Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.state import State
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.gauges.stored import divergence_condition
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.header import one_line
from lqcd_mpi.io.runs import Request
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.links import completed, empty_links, hermitian, rotate
from lqcd_mpi.parallel.grid import require_even
from lqcd_mpi.parallel.memory import check_memory
from lqcd_mpi.solvers.watch import Failure


def fix_field(
    field: GaugeField,
    settings: Settings,
    checkpoint: Path | None = None,
    callback: Callable[[Progress], Request] | None = None,
) -> GaugeField:
    """The rotated links; their metadata say if they converged. With no beta, the field's serves."""
    lattice = field.lattice
    settings = replace(settings, beta=field.beta_to_use(settings.beta) or 0.0)
    with about(field.subject):
        if settings.alpha > 0 and not settings.beta:
            raise InputError("alpha > 0 needs beta, which is not stored with it: give --beta")
        require_even(lattice.extents)
        check_memory(
            lattice.extents, lattice.ranks, lattice.grid, settings.definition.bytes_per_site
        )
        links = field.su3_links()

    origin = {"name": one_line(field.name), "input_checksum": field.checksum}
    identity = settings.identity() | origin
    state = State.load(checkpoint, identity, lattice) if checkpoint else State()

    def save() -> None:
        if checkpoint:
            state.save(checkpoint, identity)

    def on_iteration(progress: Progress) -> None:
        request = callback(progress) if callback else None
        if request:
            save()
        if request == "stop":
            raise StopRequested(f"stopped after {progress.iterations} iterations")

    source = draw_lambda(lattice, settings.alpha, settings.seed, field.name)
    extras = {"lambda": hermitian(source)} if settings.alpha else {}
    if settings.alpha:
        source.body *= settings.g
    procedure = Procedure(links, source, settings, field.name, state, on_iteration, save)
    transform = procedure.run()
    rotated = rotate(links, transform, empty_links(lattice))
    metadata = origin | asdict(settings) | _verdict(rotated, source, settings)
    metadata |= {
        "input_beta": field.beta or 0.0,
        "max_iter": settings.effort_on(lattice.volume),
        "iterations": len(state.history),
        "restarts": state.attempt,
    }
    if not metadata["converged"]:
        failure = procedure.failure or Failure.ROUNDING
        metadata |= {"failure": failure.value, "best_theta": procedure.best_theta}
    return GaugeField(
        rotated,
        field.name,
        metadata,
        {"transform": completed(transform), **extras},
        {"history": np.array(state.history), "copies": np.array(state.copies)},
        in_su3=True,
    )


def _verdict(links: Links, source: Field, settings: Settings) -> dict[str, float]:
    condition = settings.definition.condition
    found = condition(links, source)
    divergence = found if condition is divergence_condition else divergence_condition(links, source)
    return {
        "converged": found.theta < settings.tol,
        "theta": found.theta,
        "theta_R": divergence.theta,
        "functional": found.value / settings.g**2,
        "g": settings.g,
    }
