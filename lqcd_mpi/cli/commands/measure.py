"""`measure`: correlators and the propagator of one or more ensembles."""

import importlib.util
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lqcd_mpi.api import Configuration, measure
from lqcd_mpi.cli import status, words
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs, reader_from
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.gauges import gauge_names
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.ensemble import is_export
from lqcd_mpi.observables import tables

_MEASURE_OPTIONS = ("bin_size", "cylinder", "gauge", "alpha", "beta")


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
    parser.add_reading()


def main(options: Namespace, console: Console) -> int:
    on_root = console.ranks.on_root
    groups = on_root(lambda: _group(options.inputs))
    ensembles = [_Ensemble(find_inputs(group, console), options, console) for group in groups]
    on_root(lambda: _prepare(options, [path for e in ensembles for path in e.paths]))
    arguments = {name: getattr(options, name) for name in _MEASURE_OPTIONS}
    entries = []
    for group, ensemble in zip(groups, ensembles, strict=True):
        try:
            result = measure(ensemble, **arguments)
        except InputError:
            if len(ensemble.failed) < len(ensemble.paths):
                raise
            continue
        entry = {"path": str(group[0]), "unreadable": ensemble.failed} | result.to_dict()
        console.say(f"\n{tables.heading(entry)}")
        console.table(tables.correlator_rows(entry))
        if ensemble.failed:
            console.say(f"Left out, unreadable: {', '.join(ensemble.failed)}")
        entries.append((entry, ensemble.histories))
    if entries:
        with about("cannot write the results"):
            written = on_root(lambda: _write(options, *zip(*entries, strict=True)))
        console.say(f"\nWrote {', '.join(map(str, written))}")
    return status.BAD_INPUT if any(ensemble.failed for ensemble in ensembles) else status.DONE


def _group(inputs: list[Path]) -> list[list[Path]]:
    files = [path for path in inputs if not path.is_dir()]
    return [[path] for path in inputs if path.is_dir()] + ([files] if files else [])


def _prepare(options: Namespace, inputs: list[Path]) -> None:
    if options.output.is_dir():
        raise InputError(f"{options.output} is a directory: -o takes a file name")
    if options.plot and not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib: install the plots extra")
    check_not_an_input(tables.paths_beside(options.output), inputs)
    for directory in filter(None, (options.output.parent, options.plot)):
        prepare_directory(directory)


def _write(options: Namespace, entries: Any, histories: Any) -> list[Path]:
    written = tables.write(options.output, entries)
    if options.plot:
        from lqcd_mpi.observables.plots import plot_all

        plot_all(options.plot, entries, histories)
    return written


class _Ensemble:
    """Loads its files one at a time, and goes on past those that are bad."""

    def __init__(self, paths: list[Path], options: Namespace, console: Console) -> None:
        self._options, self._console = options, console
        # An export may have lost the labels that its HDF5 file has, so that one is preferred.
        given = set(paths)
        exports = console.ranks.on_root(
            lambda: [path for path in paths if path.with_suffix(".h5") in given and is_export(path)]
        )
        for path in exports:
            console.warn(f"{path}: the same links as {path.with_suffix('.h5')}: counted once")
        self.paths = [path for path in paths if path not in exports]
        self.failed: list[str] = []
        self.histories: list[Any] = []

    def __iter__(self) -> Iterator[Configuration]:
        with self._console.progress("measure") as show:
            for n, path in enumerate(self.paths):
                show(n / len(self.paths), path.name)
                try:
                    yield self._load(path)
                except InputError as error:
                    self._console.error(str(error))
                    self.failed.append(str(path))

    def _load(self, path: Path) -> Configuration:
        field = reader_from(self._options, self._console).read(path, project=True)
        field.extras.clear()
        if self._options.plot and "history" in field.arrays:
            self.histories.append(field.arrays["history"])
        return Configuration(field)
