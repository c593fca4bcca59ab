"""`measure`: correlators and propagators of one or more ensembles."""

import contextlib
import importlib.util
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from lqcd_mpi.api import measure
from lqcd_mpi.api.measuring import summary_of
from lqcd_mpi.checks import whole_number
from lqcd_mpi.cli import status, words
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.groups import form_groups
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs, reader_from
from lqcd_mpi.errors import InputError, InputWarning, about
from lqcd_mpi.gauges import gauge_names
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.ensemble import is_export
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.observables import tables
from lqcd_mpi.observables.ensemble import Ensemble
from lqcd_mpi.observables.observer import Observation, Observer
from lqcd_mpi.parallel.teams import Queue, Teams

_OBSERVER_OPTIONS = ("cylinder", "gauge", "alpha", "beta", "also", "momenta", "eigenvalues")


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="ENSEMBLE",
        help="directories; single files together make one more ensemble",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("results.json"),
        help="(default: results.json); CSV files go beside it",
    )
    add("--plot", type=Path, metavar="DIR", help="write figures here")
    parser.add_for(
        measure, "--bin-size", type=int, metavar="N", help="configurations in a jackknife bin"
    )
    parser.add_for(
        measure,
        "--cylinder",
        type=float,
        nargs="?",
        const=1.0,
        metavar="RADIUS",
        help="keep momenta near the diagonal; RADIUS is 1 if left out",
    )
    gauges = gauge_names()
    add(
        "--gauge", type=words.among(gauges), choices=gauges, help="of files that another code fixed"
    )
    add("--alpha", "--xi", type=float, help="of files that another code fixed")
    add("--beta", type=float, help="6/g^2 (default: the files')")
    add(
        "--also",
        action="append",
        default=[],
        metavar="NAMES",
        help="the costly observables, any of ghost,spectrum,wilson-lines",
    )
    add(
        "--momentum",
        action="append",
        dest="momenta",
        metavar="KX,KY,KZ,KT",
        help="for the ghost, as often as you like (default: a dozen, on the diagonal and the axes)",
    )
    parser.add_for(measure, "--eigenvalues", type=int, metavar="N", help="for the spectrum")
    parser.add_groups()
    parser.add_reading()


class _Measured(NamedTuple):
    """Of one file. It has no `observation` if it could not be read."""

    number: int
    observation: Observation | None
    history: Any = None


def main(options: Namespace, console: Console) -> int:
    observer = Observer.checked(**{name: getattr(options, name) for name in _OBSERVER_OPTIONS})
    bin_size, on_root = whole_number(options.bin_size, "bin-size", 1), console.ranks.on_root
    given = on_root(lambda: _by_ensemble(options.inputs))
    ensembles = [_without_exports(find_inputs(inputs, console), console) for inputs in given]
    on_root(lambda: _prepare(options, [path for paths in ensembles for path in paths]))
    groups = [form_groups(options, console, paths, observer.bytes_per_site) for paths in ensembles]
    for paths, teams in zip(ensembles[1:], groups[1:], strict=True) if observer.also else []:
        _refuse_in_advance(
            paths[0], observer, reader_from(options, console.for_group(teams)), teams
        )
    entries, histories, outcome = [], [], status.DONE
    for inputs, paths, teams in zip(given, ensembles, groups, strict=True):
        measured = _measure(paths, observer, options, console.for_group(teams), teams)
        ensemble = Ensemble(console.ranks)
        failed = [str(paths[one.number]) for one in measured if not one.observation]
        outcome = status.BAD_INPUT if failed else outcome
        for one in measured:
            if one.observation:
                ensemble.add(one.observation)
        if ensemble.members:
            entry = {"path": str(inputs[0]), "unreadable": failed}
            entries.append(entry | summary_of(ensemble, bin_size).to_dict())
            histories.append([one.history for one in measured if one.history is not None])
            _show(entries[-1], console)
    if entries:
        with about("cannot write the results"):
            written = on_root(lambda: _write(options, entries, histories))
        console.say(f"\nWrote {', '.join(map(str, written))}")
    return outcome


def _by_ensemble(inputs: list[Path]) -> list[list[Path]]:
    files = [path for path in inputs if not path.is_dir()]
    return [[path] for path in inputs if path.is_dir()] + ([files] if files else [])


def _without_exports(paths: list[Path], console: Console) -> list[Path]:
    """An export may have lost the labels that its HDF5 file has, so that one is preferred."""
    given = set(paths)
    exports = console.ranks.on_root(
        lambda: [path for path in paths if path.with_suffix(".h5") in given and is_export(path)]
    )
    for path in exports:
        console.warn(f"{path}: the same links as {path.with_suffix('.h5')}: counted once")
    return [path for path in paths if path not in exports]


def _prepare(options: Namespace, inputs: list[Path]) -> None:
    if options.output.is_dir():
        raise InputError(f"{options.output} is a directory: -o takes a file name")
    if options.plot and not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib: install the plots extra")
    check_not_an_input(tables.paths_beside(options.output), inputs)
    for directory in filter(None, (options.output.parent, options.plot)):
        prepare_directory(directory)


def _refuse_in_advance(path: Path, observer: Observer, reader: Reader, groups: Teams) -> None:
    """A later ensemble must not turn out to be in the wrong gauge after hours on the first."""
    with (
        groups.everyone.together(),
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        field = None
        with contextlib.suppress(InputError):  # It is reported in its turn.
            if groups.place == 0:
                field = reader.read(path, project=True)
        if field:
            with about(path):
                observer.kind_of(field, field.links)


def _measure(
    paths: list[Path], observer: Observer, options: Namespace, console: Console, groups: Teams
) -> list[_Measured]:
    """Goes on past files that cannot be read."""
    own: list[_Measured] = []
    # It refuses a mixture at once. In one group, it sees the files as the final ensemble does.
    so_far = Ensemble(console.ranks)
    with Queue(groups, len(paths)) as queue, console.progress("measure") as progress:

        def show(remark: str, fraction: float = 0) -> None:
            queue.is_halted()  # Rank 0 answers the other groups.
            progress((queue.finished + fraction) / len(paths), f"{paths[number].name} {remark}")

        for number in queue:
            show("")
            try:
                field = reader_from(options, console).read(paths[number], project=True)
            except InputError as error:
                console.error(str(error))
                own.append(_Measured(number, None))
                continue
            field.extras.clear()
            history = field.arrays.get("history") if options.plot else None
            observation, is_first = (
                observer.observe(field, show),
                not any(o.observation for o in own),
            )
            own.append(
                _Measured(number, observation if is_first else observation.without_axes(), history)
            )
            del field
            if groups.number == 1:
                with warnings.catch_warnings(action="ignore"):
                    so_far.add(observation)
    return sorted(groups.collect(own), key=lambda one: one.number)


def _show(entry: dict[str, Any], console: Console) -> None:
    console.say(f"\n{tables.heading(entry)}")
    for rows in tables.for_the_terminal(entry):
        console.table(rows)
    if entry["unreadable"]:
        console.say(f"Left out, unreadable: {', '.join(entry['unreadable'])}")


def _write(options: Namespace, entries: Any, histories: Any) -> list[Path]:
    written = tables.write(options.output, entries)
    if options.plot:
        from lqcd_mpi.observables.plots import plot_all

        plot_all(options.plot, entries, histories)
    return written
