"""What an observable declares of its tables. Units, errors, files and figures follow from that."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Values: TypeAlias = np.ndarray
# An ensemble's part of results.json, and one point of a table in it.
Entry: TypeAlias = Mapping[str, Any]
Row: TypeAlias = Mapping[str, Any]
DRESSING = "dressing"


class Quantity(NamedTuple):
    """A measured quantity or an axis, with its `symbol` in TeX and its mass `dimension`.

    is_length: it is given in fm, and not in GeV.
    is_of_time: on the lattice it is counted in a_t, and not in a_s.
    renormalised_by: the tables whose dressing functions at mu divide it, with their powers.
    components: the names of its parts, if it is a vector.
    is_diagnostic: it describes the computation, and so tells nothing of the Markov chain.
    has_outliers: whether its variance is infinite, in an ensemble with these facts.
    systematic: its relative systematic error, from those facts and its table's axes.
    """

    symbol: str
    dimension: int = 0
    is_length: bool = False
    is_of_time: bool = False
    renormalised_by: Mapping[str, float] = {}
    components: Sequence[str] = ()
    is_diagnostic: bool = False
    has_outliers: Callable[[Entry], bool] = lambda _facts: False
    systematic: Callable[[Entry, Mapping[str, Values]], Values | None] = lambda *_: None


class Averages(NamedTuple):
    """An ensemble's facts, each table's axes, and each column's mean, perhaps of a resampling."""

    facts: Entry
    axes: Mapping[str, Mapping[str, Values]]
    means: Mapping[str, Values]


class Derived(NamedTuple):
    """A quantity that is a function of the averages.

    The function gives a value for each point of its table, or None where it has no meaning. With
    `if_missing` it gives one number, and that text is printed if the number is not found.
    """

    quantity: Quantity
    function: Callable[[Averages], Values | None]
    if_missing: str = ""


class TableSpec(NamedTuple):
    """Describes one table of an observable, which results.json has under its `key`.

    axes: for each index of the columns, the quantities that label its points.
    columns: the quantities that are measured on each configuration, and then averaged.
    on_terminal: whether to print a row.
    title: printed above it, where its columns do not tell it from another table.
    derived: functions of the averages.
    renormalised: single numbers that `physical` has at its top, if there is a mu.
    notes: further values for each configuration, as functions of the samples of all columns.
    dressing: the derived quantity that --renormalise makes 1 at mu.
    is_expected: an ensemble without this table lists it under "left_out".
    columns_at_top: results.json has the columns beside the table, and not inside it. That is
        the documented place of the gluon's correlators, and no choice for a new table.
    """

    key: str
    axes: Sequence[Mapping[str, Quantity]]
    columns: Mapping[str, Quantity]
    on_terminal: Callable[[Row], bool] = lambda _row: True
    title: str = ""
    derived: Mapping[str, Derived] = {}
    renormalised: Mapping[str, Derived] = {}
    notes: Mapping[str, Callable[[Mapping[str, Values]], Values]] = {}
    dressing: str = DRESSING
    is_expected: bool = False
    columns_at_top: bool = False

    @property
    def quantities(self) -> dict[str, Quantity]:
        axes = {name: quantity for axis in self.axes for name, quantity in axis.items()}
        return {**axes, **self.columns, **{n: one.quantity for n, one in self.derived.items()}}


class Figure(NamedTuple):
    """A plot of the columns `ys` of a table against its axis `x`, in the rows `shown`.

    Each value of the `series`, a name with its symbol, gets a curve. A line marks the `level`.
    """

    name: str
    key: str
    x: str
    ys: Sequence[str]
    shown: Callable[[Row], bool] = lambda _row: True
    series: tuple[str, str] | None = None
    level: float | None = None
    from_zero: bool = False
    logarithmic: bool = False


# The fact of an ensemble that names the user's own functions, each with its number of indices.
FUNCTIONS = "functions"
TIMES = {"t": Quantity("t", -1, is_length=True, is_of_time=True)}
# Figures, and tables in GeV, show the root of p2.
MOMENTUM = Quantity(r"p", 1)
SQUARED_MOMENTA = {"p2": Quantity(r"p^2", 2)}
MOMENTA = {"momenta": Quantity("k", components=("kx", "ky", "kz", "kt"))} | SQUARED_MOMENTA
DISTANCE = Quantity("r", -1, is_length=True)
OFFSETS = {
    "offsets": Quantity("r", components=("x", "y", "z")),
    "r": DISTANCE,
    "r_improved": DISTANCE._replace(symbol="r_I"),
}
