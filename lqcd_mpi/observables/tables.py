"""results.json, its CSV files and the terminal's table, from the ensembles' entries."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.observables.gluon import CORRELATORS, EQUAL_TIME, PROPAGATORS
from lqcd_mpi.parallel.grid import spell
from lqcd_mpi.parallel.ranks import ALONE

Entry: TypeAlias = Mapping[str, Any]
Row: TypeAlias = dict[str, Any]


def heading(entry: Entry) -> str:
    beta = f"beta = {entry['beta']}" if entry["beta"] else "no beta, so g = 1"
    return (
        f"{entry['path']}: {entry['configs']} configuration(s), {spell(entry['lattice'])}, "
        f"gauge {entry['gauge']}, alpha = {entry['alpha']:g}, {beta}"
    )


def correlator_rows(entry: Entry) -> list[list[str]]:
    def cell(values: Entry, t: int) -> str:
        error = f" +- {values['error'][t]:.1e}" if values["error"] else ""
        return f"{values['mean'][t]: .5e}{error}"

    rows = [[str(t), *(cell(entry[n], t) for n in CORRELATORS)] for t in range(entry["lattice"][3])]
    return [["t", *(f" {name}" for name in CORRELATORS)], *rows]


def _columns(source: Entry, names: Sequence[str], point: int) -> Row:
    columns = {}
    for name in names:
        columns[name] = source[name]["mean"][point]
        columns[f"{name}_error"] = source[name]["error"] and source[name]["error"][point]
    return columns


def _by_time(entry: Entry) -> Iterator[Row]:
    for t in range(entry["lattice"][3]):
        yield {"t": t} | _columns(entry, CORRELATORS, t)


def _by_momentum(axes: Entry, source: Entry, names: Sequence[str]) -> Iterator[Row]:
    for n, (k, p2) in enumerate(zip(axes["momenta"], axes["p2"], strict=True)):
        momentum = dict(zip(("kx", "ky", "kz", "kt"), k, strict=False))
        yield momentum | {"p2": p2} | _columns(source, names, n)


# The CSV files: for each, the key of an entry that calls for it, and its rows.
_FILES: dict[str, tuple[str, Callable[[Entry], Iterator[Row]]]] = {
    "correlators": ("lattice", _by_time),
    "propagator": (
        "propagator",
        lambda entry: _by_momentum(entry["propagator"], entry["propagator"], PROPAGATORS),
    ),
    EQUAL_TIME: (EQUAL_TIME, lambda entry: _by_momentum(entry[EQUAL_TIME], entry, [EQUAL_TIME])),
}


def paths_beside(output: Path) -> list[Path]:
    """All that `write` may replace."""
    stem = output.name.removesuffix(".json")
    return [output, *(output.with_name(f"{stem}_{kind}.csv") for kind in _FILES)]


def _as_text(cell: str) -> str:
    """A spreadsheet would run these as formulas."""
    return f"'{cell}" if re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def _csv(entries: Sequence[Entry], key: str, rows_of: Callable[[Entry], Iterator[Row]]) -> str:
    rows = [
        {"ensemble": _as_text(e["path"]), "gauge": _as_text(e["gauge"]), "alpha": e["alpha"]} | row
        for e in entries
        if key in e
        for row in rows_of(e)
    ]
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return text.getvalue()


def write(output: Path, entries: Sequence[Entry]) -> list[Path]:
    """Returns the files that it wrote. Not collective."""
    texts = [json.dumps({"ensembles": entries}) + "\n"]
    texts += [_csv(entries, *file) for file in _FILES.values()]
    files = dict(zip(paths_beside(output), texts, strict=True))
    for path, content in files.items():
        if content:
            with new_file(ALONE, path) as partial, ALONE.together():
                partial.write_text(content, encoding="utf-8", errors="backslashreplace")
        else:
            path.unlink(missing_ok=True)  # It would pass for one of these results.
    return [path for path, content in files.items() if content]
