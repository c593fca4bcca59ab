"""`fix`: gauge fixing of an ensemble, which the same command continues."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from lqcd_mpi.api import fix
from lqcd_mpi.cli import status, words
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.fix_run import (
    PAPER_BETA,
    PAPER_LATTICE,
    PAPER_NAME,
    FixRun,
    Jobs,
    Outcome,
    wanted_of_results,
)
from lqcd_mpi.cli.groups import form_groups
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs
from lqcd_mpi.cli.outputs import Outputs
from lqcd_mpi.errors import InputError
from lqcd_mpi.fixing.settings import SOLVERS, Settings
from lqcd_mpi.gauges import DEFAULT_GAUGE, GAUGES, gauge_names, resolve
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS, configuration_name, format_named
from lqcd_mpi.io.names import distinct_names
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS
from lqcd_mpi.parallel.grid import choose_grid, require_even, spell


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="*",
        type=Path,
        metavar="INPUT",
        help="files or directories (default: the paper's set-up)",
    )
    gauges = gauge_names()
    add("--gauge", type=words.among(gauges), choices=gauges, help=f"(default: {DEFAULT_GAUGE})")
    add("--alpha", "--xi", type=float, help="the gauge parameter (default: 0; with no input, 1)")
    add("--beta", type=float, help="6/g^2 (default: the file's); needed at alpha > 0")
    parser.add_for(fix, "--seed", type=int, help="of Lambda and the random starts")
    parser.add_for(
        fix, "--solver", type=words.among(SOLVERS), choices=SOLVERS, help="auto is lbfgs"
    )
    parser.add_for(fix, "--omega", type=float, help="overrelaxation, for relax")
    parser.add_for(fix, "--tol", type=float, help="the theta to reach")
    parser.add_for(
        fix,
        "--max-iter",
        type=int,
        help="most sweeps or evaluations a copy (default: 20000, and more beyond 16^4)",
    )
    parser.add_for(fix, "--copies", type=int, metavar="N", help="keep the best of N random starts")
    add("--random-start", action="store_true", help="start from a random transformation")
    add("--residual", action="store_true", help="in Coulomb gauge, also fix the leftover g(t)")
    add("-o", "--output", type=Path, default=Path("fixed"), help="a directory (default: fixed)")
    add(
        "--format",
        type=format_named,
        choices=FORMATS,
        default="hdf5",
        help="write this too, beside the HDF5 file",
    )
    add(
        "--transform-format",
        type=words.among(TRANSFORM_FORMATS),
        choices=TRANSFORM_FORMATS,
        help="also write G, as NAME.transform.FORMAT",
    )
    add("--no-hdf5", action="store_true", help="write only the files of those two options")
    add("--overwrite", action="store_true", help="redo results and checkpoints that exist")
    add(
        "--shard",
        type=words.shard,
        default=(0, 1),
        metavar="I/N",
        help="take every Nth input, from number I = 0 to N - 1",
    )
    parser.add_groups()
    parser.add_reading()
    parser.add_stopping()


def main(options: Namespace, console: Console) -> int:
    settings = _settings(options)
    if options.lattice:
        require_even(options.lattice)
    if not options.inputs and options.groups is None:
        choose_grid(options.lattice, console.ranks.size, options.grid)
    if not _formats(options):
        raise InputError("--no-hdf5 leaves nothing to write: give --format or --transform-format")
    inputs = find_inputs(options.inputs, console)
    jobs, pending = console.ranks.on_root(lambda: _plan(inputs, options, settings))

    if settings.alpha and not options.gauge and settings.definition.caveat:
        console.say(f"Note: {settings.definition.caveat}")
    if meant := EXTENSIONS.get(options.output.suffix.lower()):
        hint = f"; --format {meant} writes that format there" if meant != options.format else ""
        console.say(f"Note: -o names a directory, so the results go in {options.output}/{hint}")
    if renamed := [(p, out.name) for p, out in jobs if p and out.name != configuration_name(p)]:
        console.say(
            f"{len(renamed)} inputs share their names with others, and take their directory's "
            f"too: {renamed[0][0]} is {renamed[0][1]}"
        )
    if not inputs:
        console.say(
            f"No input: running the paper's set-up, one {spell(options.lattice)} configuration "
            f"at beta = {options.beta}"
        )
    index, shards = options.shard
    jobs, gauge = jobs[index::shards], settings.definition
    paths = [path for path, _ in jobs if path and path in pending]
    groups = form_groups(options, console, paths, None if gauge.by_slice else gauge.bytes_per_site)
    outcomes = FixRun(options, settings, console, groups, jobs).all()
    return _report(outcomes, options.output, settings, console)


def _formats(options: Namespace) -> tuple[str, ...]:
    wanted = dict.fromkeys(filter(None, ("hdf5", options.format, options.transform_format)))
    return tuple(format for format in wanted if not (format == "hdf5" and options.no_hdf5))


def _settings(options: Namespace) -> Settings:
    """With no input, `options` are filled in from the paper's set-up."""
    gauge, alpha = resolve(options.gauge or DEFAULT_GAUGE, options.alpha)
    if not options.inputs:
        alpha = float(GAUGES[gauge].takes_alpha) if alpha is None else alpha
        options.lattice = options.lattice or PAPER_LATTICE
        options.beta = PAPER_BETA if options.beta is None else options.beta
    given = {field.name: getattr(options, field.name) for field in fields(Settings)}
    given.update(gauge=gauge, alpha=alpha)
    return Settings.checked(**given)


def _plan(
    inputs: list[Path], options: Namespace, settings: Settings
) -> tuple[Jobs, set[Path | None]]:
    """The jobs, and the inputs that have no result yet. Not collective."""

    def outputs_of(name: str) -> Outputs:
        return Outputs(options.output, name, _formats(options))

    names = distinct_names(inputs, lambda path, name: outputs_of(name).came_from(path))
    jobs: Jobs = [(p, outputs_of(name)) for p, name in names.items()]
    jobs = jobs or [(None, outputs_of(PAPER_NAME))]
    check_not_an_input([p for _, out in jobs for p in (out.hdf5, *out.files)], inputs)
    prepare_directory(options.output)
    # Of every shard, and before any work: a directory must not come to mix two runs.
    wanted = wanted_of_results(settings)
    pending = {path: out for path, out in jobs if options.overwrite or not out.finished(wanted)}
    check_not_an_input([p for out in pending.values() for p in out.superseded()], inputs)
    return jobs, set(pending)


def _report(outcomes: list[Outcome], output: Path, settings: Settings, console: Console) -> int:
    statuses = {outcome.status for outcome in outcomes}
    if len(outcomes) != 1 or statuses != {status.BAD_INPUT}:
        header = (
            "configuration",
            "result",
            "iterations",
            settings.definition.theta_name,
            "theta_R",
            "functional",
            "seconds",
        )
        console.table([header, *(outcome.row() for outcome in outcomes)])
        done = sum(outcome.status == status.DONE for outcome in outcomes)
        console.say(
            f"{done} of {len(outcomes)} in {settings.gauge} gauge, "
            f"alpha = {settings.alpha:g}, in {output}"
        )
    if status.STOPPED in statuses:
        console.say("Stopped on request; the same command continues")
    worst_first = (status.STOPPED, status.BAD_INPUT, status.NOT_CONVERGED)
    return next((code for code in worst_first if code in statuses), status.DONE)
