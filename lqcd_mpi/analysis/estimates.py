"""The means and errors of an ensemble's columns, and of their ratios to another ensemble's."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from lqcd_mpi.analysis.jackknife import Estimate, Resampling
from lqcd_mpi.analysis.outliers import winsorised
from lqcd_mpi.errors import UnknownName
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.presentation import Averages, Entry, TableSpec, Values

Axes: TypeAlias = Mapping[str, Mapping[str, Values]]
Function: TypeAlias = Callable[[Averages], Any]
T = TypeVar("T")
# A denominator this far below its numerator is what a gauge condition leaves of zero.
_VANISHING = 1e-9


class Pooled(NamedTuple):
    """An ensemble's facts, the axes of each table, and the samples of each column.

    Its `reference` has the same configurations, in the same order.
    """

    facts: Entry
    axes: Axes
    samples: Mapping[str, Values]
    reference: "Pooled | None" = None


class Estimates:
    """Means and errors of an ensemble. It is binned, and cut into chains, as `like` is."""

    def __init__(self, ensemble: Pooled, like: Entry | None = None) -> None:
        facts, axes, samples, _ = ensemble
        self.specs = [spec for key, spec in table_specs(facts).items() if key in axes]
        columns = (column for spec in self.specs for column in spec.columns.items())
        self.tamed = {n: winsorised(samples[n]) for n, one in columns if one.has_outliers(facts)}
        cuts = (like or facts)["bin_size"], (like or facts)["chains"]
        self._resampling = Resampling({**samples, **self.tamed}, *cuts)
        self.whole = Averages(facts, axes, self._resampling.means(slice(0)))
        self._shifted = {
            name: self.whole.means[name] * (1 + share)
            for spec in self.specs
            for name, column in spec.columns.items()
            if (share := column.systematic(facts, axes[spec.key])) is not None
        }

    def value(
        self, function: Function, left_out: slice = slice(0), is_shifted: bool = False
    ) -> Values:
        """A function of the averages, without some configurations or off by systematic errors."""
        means = self._resampling.means(left_out)
        means = {**means, **self._shifted} if is_shifted else means
        return np.asarray(function(self.whole._replace(means=means)))

    @property
    def has_systematics(self) -> bool:
        return bool(self._shifted)

    def of(self, function: Function) -> Estimate:
        found = self._resampling.of(lambda left_out: self.value(function, left_out))
        if not self.has_systematics:
            return found
        shift = np.asarray(abs(self.value(function, is_shifted=True) - found.mean))
        error = None if found.error is None else np.hypot(found.error, shift)
        return found._replace(error=error, error_systematic=shift) if (shift > 0).any() else found

    def functions(self, spec: TableSpec) -> Iterator[tuple[str, Function]]:
        """The table's columns, and what is derived from them wherever it has a meaning."""
        for name in spec.columns:
            yield name, lambda found, name=name: found.means[name]  # type: ignore[misc]
        for name, derived in spec.derived.items():
            if derived.function(self.whole) is not None:
                yield name, derived.function

    def by_name(self) -> "ByName[Function]":
        """The functions for COLUMN and TABLE.COLUMN. A bare name is that of the first table."""
        found = ByName[Function]()
        for spec in self.specs:
            for column, function in self.functions(spec):
                found[f"{spec.key}.{column}"] = function
                found.setdefault(column, function)
        return found


class ByName(dict[str, T]):
    """A dictionary whose error lists the names that there are."""

    def __missing__(self, name: str) -> T:
        known = ", ".join(key for key in self if "." not in key)
        raise UnknownName(f"{name!r} has not been measured; there are {known}")


def _same_points(one: Mapping[str, Values], other: Mapping[str, Values]) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[n], other[n]) for n in one)


class Ratios(Estimates):
    """Each function of an ensemble over the same of its reference, resampled together.

    It has the tables whose points are the same in both.
    """

    def __init__(self, ensemble: Pooled) -> None:
        reference = ensemble.reference
        assert reference
        super().__init__(ensemble)
        self.below = Estimates(reference, like=ensemble.facts)
        shared = (spec for spec in self.specs if spec.key in reference.axes)
        self.specs = [
            x for x in shared if _same_points(ensemble.axes[x.key], reference.axes[x.key])
        ]

    @property
    def has_systematics(self) -> bool:
        return super().has_systematics or self.below.has_systematics

    def value(
        self, function: Function, left_out: slice = slice(0), is_shifted: bool = False
    ) -> Values:
        above, below = (
            one(function, left_out, is_shifted) for one in (super().value, self.below.value)
        )
        return above / np.where(abs(below) > _VANISHING * abs(above), below, np.nan)

    def functions(self, spec: TableSpec) -> Iterator[tuple[str, Function]]:
        theirs = dict(self.below.functions(spec))
        return ((name, function) for name, function in super().functions(spec) if name in theirs)
