"""An ensemble's entry in results.json, from its samples and what the observables declare."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqcd_mpi.analysis.estimates import Axes, Estimates, Pooled, Ratios
from lqcd_mpi.analysis.units import Scale, Units
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.presentation import (
    Entry,
    TableSpec,
    Values,
)

PHYSICAL, RELATIVE = "physical", "relative"
# Beside the mean of a column with outliers: how many there are at each point.
OUTLIERS = "outliers"


def column_in(entry: Any, spec: TableSpec, name: str) -> dict[str, Any]:
    """The part of an entry that holds a column's mean and errors, which is added if it is missing.

    It is inside the column's table. A column with the name of its table is the table itself.
    """
    is_at_top = name == spec.key or (spec.columns_at_top and name in spec.columns)
    return (entry if is_at_top else entry[spec.key]).setdefault(name, {})


def _left_out(axes: Axes) -> list[str]:
    """The keys that an entry usually has, and this one has not."""
    keys: list[str] = []
    for spec in table_specs().values():
        if spec.is_expected and spec.key not in axes:
            keys += spec.columns if spec.columns_at_top else [spec.key]
    return keys


def _physical_axes(spec: TableSpec, axes: Mapping[str, Values], scale: Scale) -> dict[str, Any]:
    units = {name: one for name, one in spec.quantities.items() if one.dimension}
    scaled = {
        name: x * scale.factor(units[name]) if name in units else x for name, x in axes.items()
    }
    scaled |= {"p": np.sqrt(scaled["p2"])} if "p2" in scaled else {}
    return {name: values.tolist() for name, values in scaled.items()}


def _tables(estimates: Estimates, scale: Scale | None) -> dict[str, Any]:
    """The means and errors of all tables, and under "physical" the same in GeV and fm."""
    tables, axes, are_ratios = dict[str, Any](), estimates.whole.axes, isinstance(estimates, Ratios)
    physical: dict[str, Any] = {"a_fm": scale.a_fm, "mu_GeV": scale.mu_gev} if scale else {}
    for spec in estimates.specs:
        tables[spec.key] = {name: values.tolist() for name, values in axes[spec.key].items()}
        if scale:
            physical[spec.key] = _physical_axes(spec, axes[spec.key], scale)
        for name, function in estimates.functions(spec):
            column_in(tables, spec, name).update((found := estimates.of(function)).as_lists())
            if scale:
                quantity = spec.quantities[name]
                if renormalised := scale.renormalised(quantity, function):
                    found = estimates.of(renormalised)
                found = found if are_ratios else found.times(scale.factor(quantity))
                column_in(physical, spec, name).update(found.as_lists())
        for name, (quantity, function, _) in () if are_ratios else spec.renormalised.items():
            if scale and (renormalised := scale.renormalised(quantity, function)):
                plain = estimates.of(renormalised).as_lists()
                physical |= {name: plain["mean"], f"{name}_error": plain["error"]}
    return tables | ({PHYSICAL: physical} if scale else {})


def entry_of(
    ensemble: Pooled,
    units: Units | None,
    store: Callable[[str, Values], Any] = lambda _name, values: values.tolist(),
) -> dict[str, Any]:
    """Builds an ensemble's entry in results.json, with means, errors and any physical units.

    `store` gives what the entry holds for a column's samples.
    """
    facts, axes, samples, reference = ensemble
    entry = {**facts, "lattice": list(facts["lattice"]), "configs": len(facts["names"])}
    estimates, scale = Estimates(ensemble), Scale(units, facts) if units else None
    entry |= _tables(estimates, scale)
    for spec in estimates.specs:
        for name in spec.columns:
            (column := column_in(entry, spec, name))["samples"] = store(name, samples[name])
            if name in estimates.tamed:
                column[OUTLIERS] = (estimates.tamed[name] != samples[name]).sum(axis=0).tolist()
        entry[spec.key] |= {name: note(samples).tolist() for name, note in spec.notes.items()}
    if left_out := _left_out(axes):
        entry["left_out"] = left_out
    if reference:
        entry[RELATIVE] = {"to": reference.facts.get("path")} | _tables(Ratios(ensemble), scale)
    return entry


def ratios_in(entries: Sequence[Entry]) -> list[Entry]:
    """For each entry, one that has its paired ratios for its tables, or no tables."""
    tables = {PHYSICAL, *table_specs(*entries)}
    facts = ({key: x for key, x in entry.items() if key not in tables} for entry in entries)
    return [own | own.get(RELATIVE, {}) for own in facts]
