"""The rows of an ensemble's tables, for the CSV files, the terminal and the figures."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from lqcd_mpi.analysis.entries import column_in
from lqcd_mpi.analysis.jackknife import Estimate
from lqcd_mpi.analysis.units import unit_of
from lqcd_mpi.fields import Couplings, Step
from lqcd_mpi.gauges.gluon_field import LOG
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.presentation import MOMENTUM, Entry, Quantity, Row, TableSpec
from lqcd_mpi.parallel import spell

# How each of our CSV files begins.
CSV_START = b"ensemble,gauge,alpha,"
# What follows each mean in a row.
_ERRORS = [name for name in Estimate._fields if name != "mean"]


def heading(entry: Entry) -> str:
    couplings = Couplings(entry["beta"], entry["g2"] if entry["beta"] or entry["g2"] != 1 else None)
    steps = [
        one.get("step")
        for one in entry["provenance"].get("steps", ())
        if not Step("", one).sets_gauge
    ]
    parts = [
        f"{entry['path']}: {entry['configs']} configuration(s)",
        spell(entry["lattice"]),
        f"gauge {entry['gauge']}" + ("" if entry["axis"] == "t" else f" along {entry['axis']}"),
        entry["gluon_field"] == LOG and "logarithmic gluon field",
        f"alpha = {entry['alpha']:g}, {couplings}",
        entry["anisotropy"] != 1 and f"anisotropy {entry['anisotropy']:g}",
        any(steps) and f"after {' and '.join(filter(None, steps))}",
    ]
    if physical := entry.get("physical"):
        parts += [
            f"a = {physical['a_fm']:.4g} fm",
            physical["mu_GeV"] and f"mu = {physical['mu_GeV']:g} GeV",
        ]
        names = (name for spec in table_specs().values() for name in spec.renormalised)
        parts += [f"{name} = {physical[name]:.3g}" for name in names if physical.get(name)]
    return ", ".join(str(part) for part in parts if part)


def _at(values: Any, point: Sequence[int]) -> Any:
    """The value at these indices of nested lists, or None if there is none."""
    return functools.reduce(lambda xs, n: xs[n] if xs and n < len(xs) else None, point, values)


def _points_along(axis: dict[str, Quantity], table: Entry, is_physical: bool) -> list[Row]:
    def cells(name: str, value: Any) -> dict[str, Any]:
        parts = name in axis and axis[name].components
        return dict(zip(parts, value, strict=False)) if parts else {name: value}

    names = [*axis, "p"] if is_physical and "p2" in axis else [*axis]
    each = zip(*(table[name] for name in names), strict=True)
    return [
        {k: x for pair in zip(names, values, strict=True) for k, x in cells(*pair).items()}
        for values in each
    ]


def rows_of(entry: Entry, spec: TableSpec, is_physical: bool = False) -> Iterator[Row]:
    """A table's rows, one for each point: the axes, and then each mean with its errors."""
    home = entry["physical"] if is_physical else entry
    table = home[spec.key]
    columns = {name: column_in(home, spec, name) for name in spec.columns}
    derived = {n: table[n] for n, one in spec.derived.items() if n in table and not one.if_missing}
    axes = [_points_along(dict(axis), table, is_physical) for axis in spec.axes]
    for point in itertools.product(*(range(len(axis)) for axis in axes)):
        row = {name: x for axis, n in zip(axes, point, strict=True) for name, x in axis[n].items()}
        for name, column in (columns | derived).items():
            row[name] = _at(column["mean"], point)
            row |= {f"{name}_{key}": _at(column.get(key), point) for key in _ERRORS}
        yield row


def shown_rows(entry: Entry, spec: TableSpec) -> Iterator[tuple[Row, Row]]:
    """Each row twice: in lattice units, to choose it by, and in the units to show it in."""
    return zip(rows_of(entry, spec), rows_of(entry, spec, "physical" in entry), strict=True)


def _cell(value: Any, error: float | None = None, is_estimate: bool = True) -> str:
    if not is_estimate:
        return value if isinstance(value, str) else f"{value:.3g}"
    if value is None:
        return " -"
    return f"{value: .5e}" if error is None else f"{value: .5e} +- {error:.1e}"


def _head(name: str, spec: TableSpec, entry: Entry) -> str:
    quantity = (spec.quantities | {"p": MOMENTUM}).get(name, Quantity(name))
    unit, power = unit_of(quantity)
    if not power or "physical" not in entry:
        return name
    return f"{name} ({unit})" if power == 1 else f"{name} ({unit}^{power})"


def for_the_terminal(entry: Entry) -> Iterator[list[list[str]]]:
    """The short tables that `measure` prints, each as rows of cells."""
    for spec in (spec for key, spec in table_specs(entry).items() if key in entry):
        if rows := [row for own, row in shown_rows(entry, spec) if spec.on_terminal(own)]:
            names = [
                n
                for n in rows[0]
                if not re.search("_(error|tau_int)", n) and not (n == "p2" and "p" in rows[0])
            ]
            # A mean has room for a sign in front, so its heading is indented too.
            heads = [
                (" " if f"{n}_error" in rows[0] else "") + _head(n, spec, entry) for n in names
            ]
            cells = (
                [_cell(row[n], row.get(f"{n}_error"), f"{n}_error" in row) for n in names]
                for row in rows
            )
            if spec.title:
                yield [[spec.title]]
            yield [heads, *cells]
        for name, derived in spec.derived.items():
            if derived.if_missing:
                found = entry.get("physical", entry)[spec.key][name]
                remark = f"({derived.if_missing})" if found["mean"] is None else ""
                yield [[_head(name, spec, entry), _cell(found["mean"], found["error"]), remark]]


def _as_text(cell: str) -> str:
    """The cell, with ' in front if a spreadsheet would run it as a formula."""
    return f"'{cell}" if re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def as_csv(entries: Sequence[Entry], spec: TableSpec, is_physical: bool) -> str:
    """One table of all the ensembles as CSV text. Empty if none of them has that table."""
    has_log = any(entry["gluon_field"] == LOG for entry in entries)
    rows = [
        {"ensemble": _as_text(e["path"]), "gauge": _as_text(e["gauge"]), "alpha": e["alpha"], **row}
        | ({"gluon_field": e["gluon_field"]} if has_log else {})
        for e in entries
        if spec.key in (e.get("physical", ()) if is_physical else e)
        for row in rows_of(e, spec, is_physical)
    ]
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(
            text, {name: 0 for row in rows for name in row}, lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)
    return text.getvalue()
