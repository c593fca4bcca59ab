"""One configuration in memory, from its links to its judged result. Collective."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.errors import StopRequested, about
from lqcd_mpi.fields import GaugeField, StreamedField
from lqcd_mpi.fields.polyakov import mean_trace, out_of_sector, polyakov_loops, sector_of
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.lattice import SU3, Field, Links, Window
from lqcd_mpi.lattice.axes import turn_links, turned_field, turned_lattice
from lqcd_mpi.lattice.links import LINK_BYTES, completed, rotated_link
from lqcd_mpi.parallel import check_memory
from lqcd_mpi.steps.fix.by_slice import SliceFixing
from lqcd_mpi.steps.fix.checkpoints import load_state, save_state
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.pacing import InStep, ProgressCallback
from lqcd_mpi.steps.fix.procedure import Procedure, Progress, Solution
from lqcd_mpi.steps.fix.report import Report, tables_of
from lqcd_mpi.steps.fix.settings import Fix, Fixing
from lqcd_mpi.steps.fix.slices import SliceStates
from lqcd_mpi.steps.fix.state import State

# G, the solvers' reports, and the outcome.
_Fixed: TypeAlias = tuple[Field, list[Report], dict[str, Any]]
# Rotates a list of the links into the main result, or into a variant.
_Rotate: TypeAlias = Callable[[list[Field], Variant | None], _Fixed]


def fix_field(
    field: GaugeField, fix: Fix, checkpoint: Path | None, callback: ProgressCallback, in_place: bool
) -> Iterator[tuple[Variant | None, GaugeField]]:
    """Fixes the gauge. Gives the variants if the solvers have converged, and then the main result.

    Each one's metadata say whether it converged. `in_place` uses the field up.
    """
    lattice = field.lattice
    with about(field.subject):
        # A caller who keeps the links will keep all the results too.
        needed = fix.bytes_per_site + (0 if in_place else LINK_BYTES * (1 + len(fix.variants)))
        check_memory(lattice.extents, lattice.ranks, lattice.grid, needed)
        links, outcome = [*field.su3_links()], dict[str, Any](field.boundary_label())
        fixing = Fixing.checked(fix, field.provenance, lattice.extents, field.identity)
        if contradiction := fix.given.contradiction(field.provenance.couplings):
            lattice.ranks.warn(f"{field.subject}: {contradiction}")

    if in_place or not field.in_su3:
        # No one else needs these links, so each gives way to its two rows, and later to its U^G.
        field.links = () if in_place else field.links
        for mu in range(4):
            links[mu] = links[mu].copy(kind=SU3)
    if fix.real_sector:
        outcome["sector"] = sector = sector_of(
            mean_trace(polyakov_loops(TimeSlices.of_links(links)))
        )
        links[3] = out_of_sector(links[3], sector, Window.whole(lattice))
    if (axis := fixing.geometry.slice_direction) != 3:
        turn_links(links, axis, turned_lattice(lattice, axis))
        fixing = replace(fixing, geometry=fixing.geometry.turned())
    solve = _solve_slices if fix.gauge.by_slice else _solve_whole
    reports, rotate = solve(links, fixing, checkpoint, callback)

    def result(own: list[Field], variant: Variant | None) -> GaugeField:
        transform, reports, reached = rotate(own, variant)
        if axis != 3:
            turn_links(own, axis, lattice)
            transform = turned_field(transform, axis, lattice)
        # The noise is drawn again, so that it need not be held through the solve.
        extras = {"transform": completed(transform)} | fixing.noise(lattice)
        described = (fixing.of_variant(variant) if variant else fixing).described(outcome | reached)
        return GaugeField(own, field.name, *described, extras, tables_of(reports), in_su3=True)

    if fix.variants and fixing.solvers_outcome(reports)["converged"]:
        yield from ((variant, result([*links], variant)) for variant in fix.variants)
    yield None, result(links, None)


def _solve_slices(
    links: list[Field], fixing: Fixing, checkpoint: Path | None, callback: ProgressCallback
) -> tuple[list[Report], _Rotate]:
    """Fixes each time slice by itself."""
    states = SliceStates(fixing, TimeSlices.of_links(links), checkpoint)
    main = SliceFixing(fixing, StreamedField.of_links(links, fixing.own, {}), states)
    before = fixing.fix.gauge.conditions(links, None, fixing.geometry) if callback else None
    main.solve(InStep(callback, [] if before is None else before[:, 1].tolist()))

    def rotate(own: list[Field], variant: Variant | None) -> _Fixed:
        field = StreamedField.of_links(own, fixing.own, {})
        driver = main.of_variant(variant, field) if variant else main
        driver.fix_residual()
        transform = driver.rotated(Window.whole(own[0].lattice)).extras["transform"]
        return transform, driver.reports, driver.outcome()

    return main.reports, rotate


def _solve_whole(
    links: list[Field], fixing: Fixing, checkpoint: Path | None, callback: ProgressCallback
) -> tuple[list[Report], _Rotate]:
    """Fixes the lattice in one solve."""
    lattice = links[0].lattice
    last, state, report = _solve(links, fixing.source(lattice), fixing, checkpoint, callback)
    kept = State(kept=state.kept, best_copy=state.best_copy)

    def rotate(own: list[Field], variant: Variant | None) -> _Fixed:
        judge, transform, reports = fixing, last, [report]
        if variant:
            found = kept.kept_for(variant)
            judge, reports = fixing.of_variant(variant), [report.of_variant(variant, found)]
            transform = found.transform if found else last
        for mu in range(4):
            own[mu] = rotated_link(own[mu], mu, transform)
        source = judge.source(lattice, transform=transform)
        return transform, reports, judge.final_outcome(reports, judge.conditions(own, source))

    return [report], rotate


def _solve(
    links: Links, source: Field, fixing: Fixing, checkpoint: Path | None, callback: ProgressCallback
) -> Solution:
    state = load_state(checkpoint, links[0].lattice, fixing) if checkpoint else State()

    def on_iteration(progress: Progress) -> None:
        request = callback(progress) if callback else None
        if request and checkpoint:
            save_state(checkpoint, state, fixing)
        if request == "stop":
            raise StopRequested(f"stopped after {progress.iterations} iterations")

    solution = Procedure(links, source, fixing, state, on_iteration).run()
    if checkpoint and (solution.resumable is not state or not solution.report.copies_converged):
        save_state(checkpoint, solution.resumable, fixing)
    return solution
