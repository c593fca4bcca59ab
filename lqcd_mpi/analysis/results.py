"""results.json, and the CSV files and the samples beside it. Not collective."""

import contextlib
import functools
import importlib.util
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.analysis.entries import OUTLIERS, PHYSICAL, RELATIVE, column_in, entry_of, ratios_in
from lqcd_mpi.analysis.estimates import Pooled
from lqcd_mpi.analysis.jackknife import Estimate
from lqcd_mpi.analysis.older_results import brought_up_to_date
from lqcd_mpi.analysis.tables import CSV_START, as_csv
from lqcd_mpi.analysis.units import Units
from lqcd_mpi.errors import InputError, about, as_input_error
from lqcd_mpi.io.atomic import write_text
from lqcd_mpi.io.formats.hdf5 import opened
from lqcd_mpi.io.tables import new_tables, read_table
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.presentation import Entry, TableSpec, Values
from lqcd_mpi.parallel import ALONE

# The most samples, of all ensembles together, to write as text: 20 MB. More go to HDF5.
MOST_SAMPLES_IN_JSON = 10**6
_ESTIMATE = *Estimate._fields, "samples", OUTLIERS
_ENDINGS = f"_{PHYSICAL}", f"_{RELATIVE}", f"_{PHYSICAL}_{RELATIVE}"


def _beside(output: Path, ending: str) -> Path:
    return output.with_name(f"{output.name.removesuffix('.json')}_{ending}")


class _Csv(NamedTuple):
    """A CSV file of one table."""

    path: Path
    spec: TableSpec
    is_physical: bool
    is_relative: bool

    def is_in(self, entry: Entry) -> bool:
        own = entry.get(RELATIVE, {}) if self.is_relative else entry
        return self.spec.key in (own.get(PHYSICAL, ()) if self.is_physical else own)


def _csv_files(output: Path, *entries: Entry) -> Iterator[_Csv]:
    for spec, *kind in itertools.product(table_specs(*entries).values(), *[(False, True)] * 2):
        words = itertools.compress((PHYSICAL, RELATIVE), kind)
        yield _Csv(_beside(output, "_".join([*words, f"{spec.key}.csv"])), spec, *kind)


def paths_beside(output: Path) -> list[Path]:
    """The output, and every file beside it that `write` may replace."""
    return [output, _beside(output, "samples.h5"), *(one.path for one in _csv_files(output))]


def _files_of_others(output: Path) -> dict[Path, Path]:
    """The CSV files that other results own under names which this one might use, with the owner.

    X.json and X_physical.json both may write X_physical_propagator.csv.
    """
    stem, owners = output.name.removesuffix(".json"), dict[Path, Path]()
    stems = [x for end in _ENDINGS for x in (stem + end, stem.removesuffix(end))] + [stem]
    names = {one + ending for one in stems for ending in ("", ".json")} - {output.name, ""}
    for other in map(output.with_name, names):
        for stored in filter(Path.is_file, [other, Path(f"{other}.old")]):
            with contextlib.suppress(ValueError, KeyError, TypeError):  # It is no result.
                entries = [*map(brought_up_to_date, json.loads(stored.read_bytes())["ensembles"])]
                own = (one for one in _csv_files(other) if any(map(one.is_in, entries)))
                owners |= {one.path: other for one in own}
    return owners


def check_no_clash(output: Path, units: Units | None, has_ratios: bool) -> None:
    """Refuses an output whose CSV files would replace those of another result."""
    owners = _files_of_others(output)
    for path, _, is_physical, is_relative in _csv_files(output):
        if path in owners and (units or not is_physical) and (has_ratios or not is_relative):
            raise InputError(f"{path} belongs to {owners[path]}: give another -o")


def require_matplotlib(user: str) -> None:
    if not importlib.util.find_spec("matplotlib"):
        raise InputError(f"{user} needs matplotlib: install the plots extra")


def _earlier_files(output: Path) -> Iterator[Path]:
    """The files that earlier runs to this output left, and none of other results or the user."""
    others = _files_of_others(output)
    for path in filter(Path.is_file, paths_beside(output)):
        with path.open("rb") as file:
            is_ours = path.suffix != ".csv" or file.read(len(CSV_START)) == CSV_START
        if path == output or (is_ours and path not in others):
            yield path


def set_aside(output: Path) -> None:
    """Renames earlier results to *.old, so that they neither pass for new ones nor get lost."""
    for path in _earlier_files(output):
        with contextlib.suppress(FileNotFoundError):
            path.replace(f"{path}.old")


def write(
    output: Path, ensembles: Sequence[Pooled], units: Units | None
) -> tuple[list[Entry], list[Path]]:
    """Writes the JSON and CSV files. Returns the ensembles' entries, and the paths written."""
    count, written = sum(x.size for one in ensembles for x in one.samples.values()), [output]
    if count <= MOST_SAMPLES_IN_JSON:
        entries: list[Entry] = [entry_of(one, units) for one in ensembles]
    else:
        written.append(path := _beside(output, "samples.h5"))
        with new_tables(ALONE, path) as partial:

            def store(number: int, name: str, values: Values) -> dict[str, str]:
                with opened(partial, "r+") as file:
                    file.create_dataset(f"{number}/{name}", data=values, fletcher32=values.size > 0)
                return {"file": path.name, "dataset": f"/{number}/{name}"}

            entries = [
                entry_of(one, units, functools.partial(store, n)) for n, one in enumerate(ensembles)
            ]
    ratios = ratios_in(entries)
    for path, spec, is_physical, is_relative in _csv_files(output, *entries):
        if text := as_csv(ratios if is_relative else entries, spec, is_physical):
            write_text(path, text)
            written.append(path)
    write_text(output, json.dumps({"ensembles": entries}) + "\n")
    for path in {*_earlier_files(output)} - {*written}:  # Shards do not set these aside.
        path.unlink(missing_ok=True)
    for path in {*paths_beside(output)} - {*_files_of_others(output)}:
        Path(f"{path}.old").unlink(missing_ok=True)
    return entries, written


def _pooled(entry: dict[str, Any], directory: Path) -> Pooled:
    axes, samples = dict[str, dict[str, Values]](), dict[str, Values]()
    for spec in (spec for key, spec in table_specs(entry).items() if key in entry):
        for name in spec.columns:
            stored = column_in(entry, spec, name)["samples"]
            is_apart = isinstance(stored, dict)
            samples[name] = (
                read_table(directory / stored["file"], stored["dataset"])
                if is_apart
                else np.array(stored)
            )
        table, others = entry[spec.key], (*_ESTIMATE, *spec.notes)
        axes[spec.key] = {
            n: np.array(x) for n, x in table.items() if isinstance(x, list) and n not in others
        }
    return Pooled(entry, axes, samples)


def read(path: Path) -> list[Pooled]:
    """Reads the ensembles of a results.json, written by any release."""
    with about(path):
        try:
            entries = map(brought_up_to_date, json.loads(path.read_bytes())["ensembles"])
            return [_pooled(entry, path.parent) for entry in entries]
        except OSError as error:
            raise as_input_error(error) from None
        except (ValueError, KeyError, TypeError):
            raise InputError("it is no result of measure") from None
