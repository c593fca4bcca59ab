"""An ensemble's entry in results.json, and from it the CSV files and the terminal's tables."""

import contextlib
import csv
import functools
import io
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.analysis.jackknife import jackknife
from lqcd_mpi.fields import Couplings
from lqcd_mpi.io.atomic import write_text
from lqcd_mpi.observables import OBSERVABLES
from lqcd_mpi.observables.presentation import Entry, Layout, Values
from lqcd_mpi.parallel import spell

Row: TypeAlias = dict[str, Any]
_LAYOUTS = [layout for observable in OBSERVABLES.values() for layout in observable.layouts]


def entry_of(
    facts: Entry, axes: Mapping[str, Mapping[str, Values]], samples: Mapping[str, Values]
) -> dict[str, Any]:
    """`axes` are by table, and `samples` by column."""
    entry = {**facts, "lattice": list(facts["lattice"]), "configs": len(facts["names"])}
    bin_size = facts["bin_size"]
    for layout in (layout for layout in _LAYOUTS if layout.key in axes):
        table = entry[layout.key] = {name: x.tolist() for name, x in axes[layout.key].items()}
        for name in layout.columns:
            column = (table if layout.nested else entry).setdefault(name, {})
            column |= jackknife(samples[name], bin_size).as_lists()
            column["samples"] = samples[name].tolist()
        for name, function in layout.derived.items():
            table[name] = jackknife(samples[layout.columns[0]], bin_size, function).as_lists()
        for name, scalar in layout.scalars.items():
            function = functools.partial(scalar.function, axes[layout.key])
            table[name] = jackknife(samples[layout.columns[0]], bin_size, function).as_lists()
        if layout.residual:
            table["residual"] = samples[layout.residual].tolist()
    usual = (x for one in _LAYOUTS[:2] for x in ([one.key] if one.nested else one.columns))
    left_out = [key for key in usual if key not in entry]
    return entry | ({"left_out": left_out} if left_out else {})


def heading(entry: Entry) -> str:
    couplings = Couplings(entry["beta"], entry["g2"] if entry["beta"] or entry["g2"] != 1 else None)
    steps = [
        step.get("step") for step in entry["provenance"].get("steps", ()) if "gauge" not in step
    ]
    return (
        f"{entry['path']}: {entry['configs']} configuration(s), {spell(entry['lattice'])}, "
        f"gauge {entry['gauge']}, alpha = {entry['alpha']:g}, {couplings}"
        + f", after {' and '.join(filter(None, steps))}"
        * any(steps)
    )


def _at(values: Any, point: Sequence[int]) -> Any:
    """None where there is no value."""
    return functools.reduce(lambda xs, n: xs[n] if xs and n < len(xs) else None, point, values)


def _rows(entry: Entry, layout: Layout) -> Iterator[Row]:
    """One for each point. A momentum is one axis, and any other list of numbers is one too."""
    table = entry[layout.key]
    columns = {name: (table if layout.nested else entry)[name] for name in layout.columns}
    columns |= {name: table[name] for name in layout.derived}
    others = "p2", "multiplicity", "mean", "error", "samples", "residual", "momenta", *columns
    own = [name for name in table if name not in (*others, *layout.scalars)]
    axes = [[{name: x} for x in table[name]] for name in own]
    if "momenta" in table:
        momenta = zip(table["momenta"], table["p2"], strict=True)
        names = "kx", "ky", "kz", "kt"
        axes.append([dict(zip(names, k, strict=False), p2=p2) for k, p2 in momenta])
    for point in itertools.product(*(range(len(axis)) for axis in axes)):
        row = {name: x for axis, n in zip(axes, point, strict=True) for name, x in axis[n].items()}
        for name, column in columns.items():
            row |= {name: _at(column["mean"], point), f"{name}_error": _at(column["error"], point)}
        if layout.residual:
            row["residual"] = max(_at(sample, point) for sample in table["residual"])
        yield row


def _cell(row: Row, name: str) -> str:
    if f"{name}_error" not in row:
        return f"{row[name]:.3g}"
    mean, error = row[name], row[f"{name}_error"]
    return " -" if mean is None else f"{mean: .5e}" + f" +- {error or 0:.1e}" * (error is not None)


def for_the_terminal(entry: Entry) -> Iterator[list[list[str]]]:
    """The short tables, each as rows of cells."""
    for layout in (layout for layout in _LAYOUTS if layout.key in entry):
        if rows := list(filter(layout.on_terminal, _rows(entry, layout))):
            names = [name for name in rows[0] if not name.endswith("_error")]
            heads = [" " * (f"{name}_error" in rows[0]) + name for name in names]
            yield [heads, *([_cell(row, name) for name in names] for row in rows)]
        for name, scalar in layout.scalars.items():
            found = entry[layout.key][name]
            cell = _cell({name: found["mean"], f"{name}_error": found["error"]}, name)
            yield [[name, cell, f"({scalar.if_missing})" * (found["mean"] is None)]]


def _as_text(cell: str) -> str:
    """A spreadsheet would run these as formulas."""
    return f"'{cell}" if re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def _csv(entries: Sequence[Entry], layout: Layout) -> str:
    rows = [
        {"ensemble": _as_text(e["path"]), "gauge": _as_text(e["gauge"]), "alpha": e["alpha"]} | row
        for e in entries
        if layout.key in e
        for row in _rows(e, layout)
    ]
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return text.getvalue()


def paths_beside(output: Path) -> list[Path]:
    """All that `write` may replace."""
    stem = output.name.removesuffix(".json")
    return [output, *(output.with_name(f"{stem}_{layout.key}.csv") for layout in _LAYOUTS)]


def set_aside(output: Path) -> None:
    """Until new results are written, the old ones must neither pass for them nor be lost."""
    for path in paths_beside(output):
        with contextlib.suppress(FileNotFoundError):
            path.replace(f"{path}.old")


def write(output: Path, entries: Sequence[Entry]) -> list[Path]:
    """Returns the files that it wrote."""
    texts = [json.dumps({"ensembles": entries}) + "\n", *(_csv(entries, x) for x in _LAYOUTS)]
    files = dict(zip(paths_beside(output), texts, strict=True))
    for path, content in files.items():
        if content:
            write_text(path, content)
        Path(f"{path}.old").unlink(missing_ok=True)
    return [path for path, content in files.items() if content]
