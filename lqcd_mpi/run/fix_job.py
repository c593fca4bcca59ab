"""The whole of `fix`: plans the outputs, forms the groups, and fixes each input. Collective."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import PAPER_GAUGE, gauges_with
from lqcd_mpi.parallel import choose_grid, require_even
from lqcd_mpi.run.context import RunContext
from lqcd_mpi.run.fixing import FixRun
from lqcd_mpi.run.job import Outcome
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.run.plan import Task, plan
from lqcd_mpi.steps.fix.settings import Fix

PAPER_LATTICE, _PAPER_BETA, _PAPER_ALPHA = (8, 8, 8, 8), 6.0, 1.0


def with_paper_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a run with no input: the paper's gauge, beta and alpha, unless given."""
    gauge = keywords["gauge"] or PAPER_GAUGE
    alpha = _PAPER_ALPHA if gauge in gauges_with("alpha") else None
    given = {name: value for name, value in keywords.items() if value is not None}
    return {"gauge": gauge, "beta": _PAPER_BETA, "alpha": alpha} | given


def output_formats(links: str | None, transform: str | None, with_hdf5: bool) -> tuple[str, ...]:
    """The formats in which each result is written, in order."""
    others = tuple(name for name in (links, transform) if name and name != "hdf5")
    if not (with_hdf5 or others):
        raise InputError("--no-hdf5 leaves nothing to write: give --format or --transform-format")
    return ("hdf5", *others) if with_hdf5 else others


def fix_all(
    context: RunContext,
    settings: Fix,
    inputs: Sequence[Path],
    into: Outputs,
    overwrite: bool,
    announce: Callable[[list[Task]], None],
) -> tuple[list[Task], list[Outcome]]:
    """Fixes the inputs, or with none a field that it generates. Returns what became of each.

    `into` has the directory and the formats. `announce` gets the tasks before the work begins.
    """
    ranks, reader = context.console.ranks, context.reader
    if reader.extents:
        require_even(reader.extents)
        if not inputs and context.groups is None:
            choose_grid(reader.extents, ranks.size, reader.grid)
    files = context.find_inputs(inputs)
    tasks = ranks.on_root(lambda: plan(files, into, settings, context.shard, overwrite))
    announce(tasks)
    pending = [task.path for task in tasks if task.path and task.is_pending]
    is_streamed = settings.is_streamed and not settings.smear
    memory = None if is_streamed else max(settings.bytes_per_site, settings.smear.bytes_per_site)
    job = context.start_job(context.form_groups(pending, memory))
    run = FixRun(job, settings, reader, overwrite)
    to_read = [task.path if task.is_pending else None for task in tasks]
    return tasks, job.each(len(tasks), lambda n: run.one(tasks[n]), to_read)
