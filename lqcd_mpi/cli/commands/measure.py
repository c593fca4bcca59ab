"""`measure`: the observables of one or more ensembles, which the same command continues."""

import functools
from argparse import Namespace
from pathlib import Path

from lqcd_mpi.analysis import tables
from lqcd_mpi.analysis.settings import MeasureSettings
from lqcd_mpi.checks import file_named
from lqcd_mpi.cli.options import Parser, context_from, settings_from, status_of
from lqcd_mpi.observables.presentation import Entry
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.measure_job import MeasureJob

_RESULTS = "results.json"


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    inputs = "directories; single files together make one more ensemble"
    add("inputs", nargs="+", type=Path, metavar="ENSEMBLE", help=inputs)
    output = f"a file, or DIR/ for DIR/{_RESULTS} (default: {_RESULTS}); CSV files go beside it"
    add("-o", "--output", type=file_named(_RESULTS), default=_RESULTS, help=output)
    add("--plot", type=Path, metavar="DIR", help="write figures here")
    ratios = (
        "also give each ensemble's paired ratios to this one, which has the same configurations"
    )
    add("--relative-to", type=Path, metavar="ENSEMBLE", help=ratios)
    parser.add_settings(MeasureSettings)
    parser.add_sharing()
    parser.add_reading()
    parser.add_stopping(checkpoints=False)


def main(options: Namespace, console: Console) -> int:
    context, settings = context_from(options, console), settings_from(options, MeasureSettings)
    job = MeasureJob(
        context, settings, options.inputs, options.output, options.plot, options.relative_to
    )
    return status_of(job.run(functools.partial(_print_results, console)), console)


def _print_results(console: Console, entries: list[Entry], written: list[Path]) -> None:
    for entry in entries:
        console.say(f"\n{tables.heading(entry)}")
        for rows in tables.for_the_terminal(entry):
            console.table(rows)
        if averaged := entry["provenance"]["averaged"]:
            console.say(f"{len(averaged)} of them are each the mean of several files")
        if entry["unreadable"]:
            console.say(f"Left out: {', '.join(entry['unreadable'])}")
    console.say(f"\nWrote {', '.join(map(str, written))}")
