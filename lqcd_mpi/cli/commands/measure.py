"""`measure`: the observables of one or more ensembles, which the same command continues."""

import contextlib
import functools
import importlib.util
import itertools
from argparse import Namespace
from pathlib import Path

from lqcd_mpi.analysis import tables
from lqcd_mpi.api import measure
from lqcd_mpi.checks import whole_number
from lqcd_mpi.cli import status
from lqcd_mpi.cli.options import Parser, find_inputs, reader_from, schedule_from, status_of
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import gauge_names
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.records import exported_from
from lqcd_mpi.observables import OBSERVABLES
from lqcd_mpi.observables.observer import Observer
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.groups import form_groups
from lqcd_mpi.run.inputs import check_not_an_input
from lqcd_mpi.run.job import Job, Result
from lqcd_mpi.run.measuring import check_labels, histories_of, measure_each, not_converged, pool
from lqcd_mpi.run.observations import Observations

# For each ensemble, the inputs as they were given and the files that they stand for.
_Ensembles = list[tuple[list[Path], list[Path]]]


def add_options(parser: Parser) -> None:
    add, add_for = parser.add_argument, functools.partial(parser.add_for, measure)
    inputs = "directories; single files together make one more ensemble"
    add("inputs", nargs="+", type=Path, metavar="ENSEMBLE", help=inputs)
    output = "(default: results.json); CSV files go beside it"
    add("-o", "--output", type=Path, default=Path("results.json"), help=output)
    add("--plot", type=Path, metavar="DIR", help="write figures here")
    add_for("--bin-size", type=int, metavar="N", help="configurations in a jackknife bin")
    cylinder = "keep momenta near the diagonal; RADIUS is 1 if left out"
    add_for("--cylinder", type=float, nargs="?", const=1.0, metavar="RADIUS", help=cylinder)
    parser.add_choice("--gauge", gauge_names(), "of files that another code fixed")
    add("--alpha", "--xi", type=float, help="of files that another code fixed")
    parser.add_couplings()
    costly = ",".join(list(OBSERVABLES)[1:]).replace("_", "-")
    add("--also", action="append", default=[], metavar="NAMES", help=f"any of {costly}")
    momenta = "for the ghost, as often as you like (default: a dozen, on the diagonal and the axes)"
    add("--momentum", action="append", dest="momenta", metavar="KX,KY,KZ,KT", help=momenta)
    add_for("--eigenvalues", type=int, metavar="N", help="for the spectrum")
    add_for("--flow-time", type=float, metavar="T", help="where the flow ends (default: 4)")
    add_for("--flow-step", type=float, metavar="EPSILON", help="of the flow (default: 0.02)")
    parser.add_smearing("once the gauge is recognised")
    parser.add_sharing()
    parser.add_reading()
    parser.add_stopping(checkpoints=False)


def main(options: Namespace, console: Console) -> int:
    observer, reader = Observer.checked(vars(options)), reader_from(options, console)
    options.bin_size, on_root = whole_number(options.bin_size, "bin-size", 1), console.ranks.on_root
    directories = on_root(lambda: [path for path in options.inputs if path.is_dir()])
    given = [*([path] for path in directories), [p for p in options.inputs if p not in directories]]
    ensembles = [(inputs, _files_of(inputs, console)) for inputs in given if inputs]
    paths = list(dict.fromkeys(path for _, own in ensembles for path in own))
    records, is_shard = Observations(options.output, observer, reader), options.shard.step > 1

    def prepare() -> list[Path]:
        if options.output.is_dir():
            raise InputError(f"{options.output} is a directory: -o takes a file name")
        if options.plot and not importlib.util.find_spec("matplotlib"):
            raise InputError("--plot needs matplotlib: install the plots extra")
        check_not_an_input(tables.paths_beside(options.output), paths)
        for _, own in ensembles:
            check_labels(own, observer, reader)
        for directory in filter(None, (records.directory, options.plot)):
            prepare_directory(directory)
        return list(itertools.filterfalse(records.is_measured, paths[options.shard]))

    pending = on_root(prepare)
    groups = form_groups(reader, options.groups, pending, observer.bytes_per_site, console)
    if known := len(paths[options.shard]) - len(pending):
        console.say(f"{known} measured before, in {records.directory}; {len(pending)} to do")
    with contextlib.ExitStack() as stack:
        if not is_shard:
            stack.enter_context(claimed(console.ranks, options.output))
        on_root(lambda: tables.set_aside(options.output) if pending or not is_shard else None)
        job = Job(groups, console, schedule_from(options, console))
        outcomes = measure_each(job, pending, observer, reader, records)
        code = status_of(outcomes, console)
        if any(outcome.result not in (Result.DONE, Result.ERROR) for outcome in outcomes):
            return code
        if is_shard:
            if missing := on_root(lambda: sum(not records.read(path, False) for path in paths)):
                console.say(f"{missing} are left to other shards: the last one writes the results")
                return code
            stack.enter_context(claimed(console.ranks, options.output, wait=True))
        return on_root(lambda: _report(ensembles, records, options, console))


def _files_of(inputs: list[Path], console: Console) -> list[Path]:
    paths = find_inputs(inputs, console)
    results = console.ranks.on_root(lambda: {path: exported_from(path) for path in paths})
    for path in (path for path in paths if results[path] in results):
        console.warn(f"{path}: the same links as {results[path]}: counted once")
    return [path for path in paths if results[path] not in results]


def _report(each: _Ensembles, records: Observations, options: Namespace, console: Console) -> int:
    """On one rank, which alone holds the samples."""
    entries, histories, code = [], [], status.DONE
    for given, paths in each:
        ensemble = pool(paths, records, console)
        ensemble.not_converged += not_converged(given)
        code = status.BAD_INPUT if ensemble.excluded else code
        if ensemble.configurations:
            facts = {"path": str(given[0]), "unreadable": list(ensemble.excluded)}
            facts |= ensemble.facts(options.bin_size)
            entries.append(entry := tables.entry_of(facts, ensemble.axes, ensemble.samples()))
            histories.append(histories_of(paths) if options.plot else [])
            console.say(f"\n{tables.heading(entry)}")
            for rows in tables.for_the_terminal(entry):
                console.table(rows)
            if averaged := entry["provenance"]["averaged"]:
                console.say(f"{len(averaged)} of them are each the mean of several files")
            if ensemble.excluded:
                console.say(f"Left out: {', '.join(ensemble.excluded)}")
    if entries:
        console.say(f"\nWrote {', '.join(map(str, tables.write(options.output, entries)))}")
    if entries and options.plot:
        from lqcd_mpi.analysis.plots import plot_all

        plot_all(options.plot, entries, histories)
    return code
