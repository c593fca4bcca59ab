"""`fix`: gauge fixing of an ensemble, which the same command continues."""

import functools
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from lqcd_mpi.cli.options import Parser, context_from, keywords_from, status_of
from lqcd_mpi.io import catalogue
from lqcd_mpi.io.catalogue import FORMATS, TRANSFORM_FORMATS, configuration_name, format_named
from lqcd_mpi.parallel import spell
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.fix_job import PAPER_LATTICE, fix_all, output_formats, with_paper_defaults
from lqcd_mpi.run.job import Outcome, Result, worst_of
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.run.plan import Task
from lqcd_mpi.steps.fix.settings import Fix

_COLUMNS = {"iterations": "d", "theta": ".2e", "theta_R": ".2e", "functional": "z.10f"}
_COLUMNS["seconds"] = ".2f"


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    inputs = "files or directories (default: the paper's set-up, in its gauge at alpha = 1)"
    add("inputs", nargs="*", type=Path, metavar="INPUT", help=inputs)
    parser.add_settings(Fix)
    add("-o", "--output", type=Path, default=Path("fixed"), help="a directory (default: fixed)")
    add("--format", type=format_named, choices=FORMATS, help="write this too, beside the HDF5 file")
    parser.add_choice("--transform-format", TRANSFORM_FORMATS, "also write G, in this format")
    add("--no-hdf5", action="store_true", help="write only --format and --transform-format")
    add("--overwrite", action="store_true", help="redo results and checkpoints that exist")
    parser.add_sharing()
    parser.add_reading()
    parser.add_stopping()


def main(options: Namespace, console: Console) -> int:
    context, keywords = context_from(options, console), keywords_from(options, Fix)
    if not options.inputs:
        keywords = with_paper_defaults(keywords)
        reader = replace(context.reader, extents=options.lattice or PAPER_LATTICE)
        context = replace(context, reader=reader)
    settings = Fix.from_keywords(keywords)
    formats = output_formats(options.format, options.transform_format, not options.no_hdf5)
    into = Outputs(options.output, "", formats)
    explain = functools.partial(_explain, options, settings, console)
    tasks, outcomes = fix_all(context, settings, options.inputs, into, options.overwrite, explain)
    if [outcome.result for outcome in outcomes] != [Result.ERROR]:
        heads = [settings.gauge.theta_name if name == "theta" else name for name in _COLUMNS]
        console.table([["configuration", "result", *heads], *map(_row, tasks, outcomes)])
        done = sum(outcome.result in (Result.CONVERGED, Result.SKIPPED) for outcome in outcomes)
        where = f"{settings.gauge.name} gauge, alpha = {settings.alpha:g}, in {options.output}"
        console.say(f"{done} of {len(outcomes)} in {where}")
    return status_of(worst_of(outcomes), console)


def _explain(options: Namespace, settings: Fix, console: Console, tasks: list[Task]) -> None:
    """Prints a note on each choice that was made for the user, such as the gauge or a name."""
    formats = "hdf5", options.format
    if not options.gauge:
        console.say(f"Note: {settings.gauge.caveat()}")
    if meant := catalogue.EXTENSIONS.get(options.output.suffix.lower()):
        hint = f"; --format {meant} writes that format there" if meant not in formats else ""
        console.say(f"Note: -o names a directory, so the results go in {options.output}/{hint}")
    if renamed := [
        (p, out.name) for p, out, *_ in tasks if p and out.name != configuration_name(p)
    ]:
        example = f"{renamed[0][0]} is {renamed[0][1]}"
        console.say(f"{len(renamed)} inputs share names, and take their directory's too: {example}")
    if tasks and (others := [one.directory for one in tasks[0].variants.values()]):
        console.say(f"The {len(others)} further results of each go in directories like {others[0]}")
    if not options.inputs:
        lattice = spell(options.lattice or PAPER_LATTICE)
        field = f"one {lattice} configuration at beta = {settings.given.beta}"
        console.say(f"No input: running the paper's set-up, {field}")


def _row(task: Task, outcome: Outcome) -> list[str]:
    known = outcome.attributes
    numbers = [format(known[key], spec) if key in known else "-" for key, spec in _COLUMNS.items()]
    return [task.outputs.name, outcome.result.value, *numbers]
