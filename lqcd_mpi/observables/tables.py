"""results.json, its CSV files and the terminal's table, from the ensembles' entries."""

import csv
import functools
import io
import itertools
import json
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.observables.gluon import BY_SLICE, CORRELATORS, EQUAL_TIME, PROPAGATORS
from lqcd_mpi.observables.observer import GHOST, SPECTRUM, WILSON_LINES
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


def _cell(mean: float | None, error: float | None) -> str:
    return " -" if mean is None else f"{mean: .5e}" + f" +- {error or 0:.1e}" * (error is not None)


def for_the_terminal(entry: Entry) -> Iterator[list[list[str]]]:
    """The short tables, each as rows of cells."""

    def table(rows: Iterable[Row], labels: Sequence[str], names: Sequence[str]) -> list[list[str]]:
        return [[*labels, *(f" {name}" for name in names)]] + [
            [f"{row[label]:.3g}" for label in labels]
            + [_cell(row[n], row[f"{n}_error"]) for n in names]
            for row in rows
        ]

    if CORRELATORS[0] in entry:
        yield table(_by_time(entry), ["t"], CORRELATORS)
    if BY_SLICE in entry:
        yield table((row for row in _by_slice(entry) if not row["p2"]), ["t", "p2"], [BY_SLICE])
    if GHOST in entry:
        yield table(_of_ghost(entry), ["kx", "ky", "kz", "kt", "p2", "residual"], [GHOST])
    if SPECTRUM in entry:
        yield table(_of_spectrum(entry), ["n"], [SPECTRUM])
    if WILSON_LINES in entry:
        shortest = (row for row in _of_lines(entry) if row["t"] == 1)
        yield table(shortest, ["t", "r"], [WILSON_LINES, "potential"])


def _columns(source: Entry, names: Sequence[str], *point: int) -> Row:
    def at(values: Any) -> Any:
        return values and functools.reduce(operator.getitem, point, values)

    keys = {"mean": "", "error": "_error"}
    return {name + suffix: at(source[name][key]) for name in names for key, suffix in keys.items()}


def _by_time(entry: Entry) -> Iterator[Row]:
    for t in range(entry["lattice"][3]):
        yield {"t": t} | _columns(entry, CORRELATORS, t)


def _by_momentum(axes: Entry, source: Entry, names: Sequence[str], *outer: int) -> Iterator[Row]:
    for n, (k, p2) in enumerate(zip(axes["momenta"], axes["p2"], strict=True)):
        momentum = dict(zip(("kx", "ky", "kz", "kt"), k, strict=False))
        yield momentum | {"p2": p2} | _columns(source, names, *outer, n)


def _by_slice(entry: Entry) -> Iterator[Row]:
    for t in entry[BY_SLICE]["t"]:
        yield from ({"t": t} | row for row in _by_momentum(entry[BY_SLICE], entry, [BY_SLICE], t))


def _of_ghost(entry: Entry) -> Iterator[Row]:
    for n, row in enumerate(_by_momentum(entry[GHOST], entry, [GHOST])):
        yield row | {"residual": max(sample[n] for sample in entry[GHOST]["residual"])}


def _of_spectrum(entry: Entry) -> Iterator[Row]:
    for n in range(len(entry[SPECTRUM]["mean"])):
        yield {"n": n + 1} | _columns(entry, [SPECTRUM], n)


def _of_lines(entry: Entry) -> Iterator[Row]:
    lines, none = entry[WILSON_LINES], {"potential": None, "potential_error": None}
    for t, r in itertools.product(lines["t"], lines["r"]):
        potential = _columns(lines, ["potential"], t - 1, r) if t < lines["t"][-1] else none
        yield {"t": t, "r": r} | _columns(entry, [WILSON_LINES], t - 1, r) | potential


# The CSV files: for each, the key of an entry that calls for it, and its rows.
_FILES: dict[str, tuple[str, Callable[[Entry], Iterator[Row]]]] = {
    "correlators": (CORRELATORS[0], _by_time),
    "propagator": (
        "propagator",
        lambda entry: _by_momentum(entry["propagator"], entry["propagator"], PROPAGATORS),
    ),
    EQUAL_TIME: (EQUAL_TIME, lambda entry: _by_momentum(entry[EQUAL_TIME], entry, [EQUAL_TIME])),
    BY_SLICE: (BY_SLICE, _by_slice),
    GHOST: (GHOST, _of_ghost),
    SPECTRUM: (SPECTRUM, _of_spectrum),
    WILSON_LINES: (WILSON_LINES, _of_lines),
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
