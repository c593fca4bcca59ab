"""`fix`: gauge fixing of an ensemble, which the same command continues."""

import re
from argparse import ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path

from lqcd_mpi.api import fix
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.fix_run import (
    PAPER_BETA,
    PAPER_LATTICE,
    PAPER_NAME,
    FixRun,
    Outcome,
    wanted_of_results,
)
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs
from lqcd_mpi.cli.outputs import Outputs
from lqcd_mpi.fixing.settings import SOLVERS, Settings
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.ensemble import check_names_differ
from lqcd_mpi.io.formats import FORMATS, configuration_name
from lqcd_mpi.parallel.grid import check_extents, choose_grid, spell


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="*",
        type=Path,
        metavar="INPUT",
        help="files or directories (default: the paper's set-up)",
    )
    parser.add_for(fix, "--gauge", type=str.lower, choices=GAUGES, help="see docs/method.md")
    add("--alpha", "--xi", type=float, help="the gauge parameter (default: 0; with no input, 1)")
    add("--beta", type=float, help="6/g^2 (default: the file's); needed at alpha > 0")
    parser.add_for(fix, "--seed", type=int, help="of Lambda and the random starts")
    parser.add_for(fix, "--solver", type=str.lower, choices=SOLVERS, help="auto is lbfgs")
    parser.add_for(fix, "--omega", type=float, help="overrelaxation, for relax")
    parser.add_for(fix, "--tol", type=float, help="the theta to reach")
    parser.add_for(fix, "--max-iter", type=int, help="most sweeps or evaluations a copy")
    parser.add_for(fix, "--copies", type=int, metavar="N", help="keep the best of N random starts")
    add("--random-start", action="store_true", help="start from a random transformation")
    add("-o", "--output", type=Path, default=Path("fixed"), help="a directory (default: fixed)")
    add(
        "--format",
        type=str.lower,
        choices=FORMATS,
        default="hdf5",
        help="write this too, beside the HDF5 file",
    )
    add("--overwrite", action="store_true", help="redo results and checkpoints that exist")
    add(
        "--shard",
        type=_shard,
        default=(0, 1),
        metavar="I/N",
        help="take every Nth input, from number I = 0 to N - 1",
    )
    parser.add_reading()
    parser.add_stopping()


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
    if not found or int(found[1]) >= int(found[2]):
        raise ArgumentTypeError(f"{text!r} is not I/N with I from 0 to N - 1")
    return int(found[1]), int(found[2])


def main(options: Namespace, console: Console) -> int:
    if options.alpha is None:
        options.alpha = float(not options.inputs and GAUGES[options.gauge].takes_alpha)
    if not options.inputs:
        options.lattice = options.lattice or PAPER_LATTICE
        options.beta = PAPER_BETA if options.beta is None else options.beta
    settings = Settings.checked(**{f.name: getattr(options, f.name) for f in fields(Settings)})
    if options.lattice:
        check_extents(options.lattice)
        choose_grid(options.lattice, console.ranks.size, options.grid)

    inputs = find_inputs(options.inputs, console)
    named: list[tuple[Path | None, str]] = [(path, configuration_name(path)) for path in inputs]
    jobs = [
        (path, Outputs(options.output, name, options.format))
        for path, name in named or [(None, PAPER_NAME)]
    ]

    def check_outputs() -> None:
        check_names_differ(inputs)
        check_not_an_input([p for _, out in jobs for p in (out.result, out.export)], inputs)
        prepare_directory(options.output)
        # Of every shard, and before any work: a directory must not come to mix two runs.
        for _, outputs in [] if options.overwrite else jobs:
            outputs.finished(wanted_of_results(settings))

    console.ranks.on_root(check_outputs)
    if not inputs:
        console.say(
            f"No input: running the paper's set-up, one {spell(options.lattice)} configuration "
            f"at beta = {options.beta}"
        )
    run = FixRun(options, settings, console)
    index, shards = options.shard
    return _report(run.all(jobs[index::shards]), options, console)


def _report(outcomes: list[Outcome], options: Namespace, console: Console) -> int:
    statuses = {outcome.status for outcome in outcomes}
    if len(outcomes) != 1 or statuses != {status.BAD_INPUT}:
        header = (
            "configuration",
            "result",
            "iterations",
            GAUGES[options.gauge].theta_name,
            "theta_R",
            "functional",
            "seconds",
        )
        console.table([header, *(outcome.row() for outcome in outcomes)])
        done = sum(outcome.status == status.DONE for outcome in outcomes)
        console.say(
            f"{done} of {len(outcomes)} in {options.gauge} gauge, "
            f"alpha = {options.alpha:g}, in {options.output}"
        )
    if status.STOPPED in statuses:
        console.say("Stopped on request; the same command continues")
    worst_first = (status.STOPPED, status.BAD_INPUT, status.NOT_CONVERGED)
    return next((code for code in worst_first if code in statuses), status.DONE)
