"""How an observable's tables stand in the results, and what its figures show."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Values: TypeAlias = np.ndarray
# An ensemble's part of results.json.
Entry: TypeAlias = Mapping[str, Any]


class Scalar(NamedTuple):
    """One number, from the axes and the first column's mean; and what to say if there is none."""

    function: Callable[[Mapping[str, Values], Values], Values]
    if_missing: str


class Layout(NamedTuple):
    """How a table stands in results.json and in its CSV file, under its `key`.

    columns: those to average. In JSON they stand beside the key, unless they are `nested` in it.
    on_terminal: which rows to print.
    derived: functions of the first column's mean.
    residual: a column that says how well the others were solved for.
    """

    key: str
    columns: tuple[str, ...]
    nested: bool = False
    on_terminal: Callable[[Mapping[str, Any]], bool] = lambda _row: True
    derived: Mapping[str, Callable[[Values], Values]] = {}
    residual: str | None = None
    scalars: Mapping[str, Scalar] = {}


class Curve(NamedTuple):
    """A `function` of the mean of `samples`, against `x`."""

    x: Any
    samples: Any
    function: Callable[[Values], Values] = lambda mean: mean
    label: str = ""


class Figure(NamedTuple):
    """Of the ensembles that have the table `key`. A line marks the `level`."""

    name: str
    key: str
    x_label: str
    y_label: str
    curves: Callable[[Entry], Sequence[Curve]]
    level: float | None = None
    from_zero: bool = False
    logarithmic: bool = False
