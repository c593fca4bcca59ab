"""results.json, its CSV files and the terminal's table, from the ensembles' entries."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.observables.gluon import CORRELATORS, PROPAGATORS
from lqcd_mpi.parallel.grid import spell
from lqcd_mpi.parallel.ranks import ALONE

Entry: TypeAlias = Mapping[str, Any]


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


def paths_beside(output: Path) -> list[Path]:
    stem = output.name.removesuffix(".json")
    return [
        output,
        *(output.with_name(f"{stem}_{kind}.csv") for kind in ("correlators", "propagator")),
    ]


def _columns(source: Entry, names: Sequence[str], point: int) -> dict[str, Any]:
    columns = {}
    for name in names:
        columns[name] = source[name]["mean"][point]
        columns[f"{name}_error"] = source[name]["error"] and source[name]["error"][point]
    return columns


def _as_text(cell: str) -> str:
    """A spreadsheet would run these as formulas."""
    return f"'{cell}" if re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def _csv_rows(entries: Sequence[Entry], momentum_space: bool) -> Iterator[dict[str, Any]]:
    for entry in entries:
        start = {"ensemble": _as_text(entry["path"]), "gauge": _as_text(entry["gauge"])}
        start["alpha"] = entry["alpha"]
        if momentum_space:
            propagator = entry["propagator"]
            for n, (k, p2) in enumerate(zip(propagator["momenta"], propagator["p2"], strict=True)):
                momentum = dict(zip(("kx", "ky", "kz", "kt"), k, strict=True)) | {"p2": p2}
                yield start | momentum | _columns(propagator, PROPAGATORS, n)
        else:
            for t in range(entry["lattice"][3]):
                yield start | {"t": t} | _columns(entry, CORRELATORS, t)


def write(output: Path, entries: Sequence[Entry]) -> None:
    """Not collective."""
    texts = [json.dumps({"ensembles": entries}) + "\n"]
    for momentum_space in (False, True):
        rows, text = list(_csv_rows(entries, momentum_space)), io.StringIO()
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        texts.append(text.getvalue())
    for path, content in zip(paths_beside(output), texts, strict=True):
        with new_file(ALONE, path) as partial, ALONE.together():
            partial.write_text(content, encoding="utf-8", errors="backslashreplace")
