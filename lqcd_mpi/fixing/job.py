"""One configuration in memory, from its links to its judged result. Collective."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fixing import slices
from lqcd_mpi.fixing.procedure import Procedure, Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.slices_in_memory import SlicesInMemory
from lqcd_mpi.fixing.state import State
from lqcd_mpi.fixing.verdict import conditions, origin_of, settings_to_store, verdict
from lqcd_mpi.gauges.between_slices import rotations_between
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.io.gauge_field import GaugeField, beta_to_use
from lqcd_mpi.io.runs import Request
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.links import completed, empty_links, hermitian, product, rotate
from lqcd_mpi.parallel.grid import require_even
from lqcd_mpi.parallel.memory import check_memory
from lqcd_mpi.solvers.watch import Failure

_Callback: TypeAlias = Callable[[Progress], Request] | None


class _Solution(NamedTuple):
    """`explain` takes each slice's theta, and says why they are too high."""

    transform: Field
    tables: dict[str, NDArray[np.float64]]
    effort: dict[str, Any]
    explain: Callable[[NDArray[np.float64]], dict[str, Any]]


def fix_field(
    field: GaugeField,
    settings: Settings,
    checkpoint: Path | None = None,
    callback: _Callback = None,
    in_place: bool = False,
) -> GaugeField:
    """The rotated links; their metadata say if they converged. With no beta, the field's serves.

    `in_place` gives the result the memory of the field's links.
    """
    lattice = field.lattice
    beta = beta_to_use(settings.beta, field.beta, lattice.ranks, field.subject)
    settings = settings.completed(beta, lattice.extents)
    with about(field.subject):
        if settings.alpha > 0 and not settings.beta:
            raise InputError("alpha > 0 needs beta, which is not stored with it: give --beta")
        require_even(lattice.extents)
        check_memory(
            lattice.extents, lattice.ranks, lattice.grid, settings.definition.bytes_per_site
        )
        links, boundary = field.su3_links(), field.boundary_label()
        if boundary and (reason := settings.definition.why_not_open):
            raise InputError(f"open boundaries have no {settings.gauge} gauge: {reason}")

    origin = origin_of(field.name, field.checksum)
    identity = settings.identity_of_checkpoint() | origin
    source = draw_lambda(lattice, settings.alpha, settings.seed, field.name)
    extras = {"lambda": hermitian(source)} if settings.alpha else {}
    if settings.alpha:
        source.body *= settings.g
    if settings.definition.by_slice:
        fixing = SlicesInMemory(links, settings, identity, checkpoint, callback)
        solution = _of_slices(*fixing.run(field.name), settings.tol)
        del fixing
    else:
        solution = _solve(links, source, settings, field.name, identity, checkpoint, callback)
    transform = solution.transform
    rotated = links if in_place or links is not field.links else empty_links(lattice)
    rotate(links, transform, rotated)
    if settings.residual:
        rotate(rotated, between := rotations_between(rotated), rotated)
        transform = product(between, transform)
    table = conditions(rotated, source, settings)
    metadata = origin | settings_to_store(settings, field.beta) | solution.effort | boundary
    metadata |= verdict(table, settings)
    if not metadata["converged"]:
        metadata |= solution.explain(table["own"][:, 1])
    extras = {"transform": completed(transform), **extras}
    return GaugeField(rotated, field.name, metadata, extras, solution.tables, in_su3=True)


def _of_slices(transform: Field, reports: list[slices.Report], tol: float) -> _Solution:
    tables, effort = slices.tables_of(reports), slices.effort_of(reports)
    return _Solution(
        transform, tables, effort, lambda thetas: slices.failure_of(reports, thetas, tol)
    )


def _solve(
    links: Links,
    source: Field,
    settings: Settings,
    name: str,
    identity: Mapping[str, Any],
    checkpoint: Path | None,
    callback: _Callback,
) -> _Solution:
    state = State.load(checkpoint, identity, links[0].lattice) if checkpoint else State()

    def save() -> None:
        if checkpoint:
            state.save(checkpoint, identity)

    def on_iteration(progress: Progress) -> None:
        request = callback(progress) if callback else None
        if request:
            save()
        if request == "stop":
            raise StopRequested(f"stopped after {progress.iterations} iterations")

    procedure = Procedure(links, source, settings, name, state, on_iteration, save)
    transform = procedure.run()
    failure = procedure.failure or Failure.ROUNDING
    explanation = {"failure": failure.value, "best_theta": procedure.best_theta}
    tables = {"history": np.array(state.history), "copies": np.array(state.copies)}
    effort = {"iterations": len(state.history), "restarts": state.attempt}
    return _Solution(transform, tables, effort, lambda _thetas: explanation)
