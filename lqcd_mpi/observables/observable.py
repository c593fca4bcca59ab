"""What an observable's file tells the rest of the package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.parallel.grid import Extents
from lqcd_mpi.parallel.ranks import Ranks

Values: TypeAlias = NDArray[Any]
# An ensemble's part of results.json.
Entry: TypeAlias = Mapping[str, Any]


class Show(Protocol):
    def __call__(self, fraction: float, team: Ranks) -> None:
        """Tells how much is done, and may raise StopRequested. Collective within the team."""


class FixedLinks(NamedTuple):
    """In SU(3), and not to be changed. `gauge` is None if they are in none that is known."""

    links: Links
    gauge: Gauge | None
    g: float
    warn: Callable[[str], None]


class Table(NamedTuple):
    """Of one configuration. Each of the `columns` has a value for each point of the `axes`."""

    axes: dict[str, Values]
    columns: dict[str, Values]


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


@dataclass(frozen=True)
class Observable:
    """Its fields are its parameters, under the names of their options."""

    name: ClassVar[str]
    layouts: ClassVar[Sequence[Layout]]
    figures: ClassVar[Sequence[Figure]]
    # Where it has a meaning, in words for those who ask for it elsewhere.
    needs: ClassVar[str] = ""
    takes_open_ends: ClassVar[bool] = False

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return True

    def check(self, gauge: Gauge | None, extents: Extents) -> None:
        """Refuses parameters that do not suit the lattice."""

    def bytes_per_site(self) -> int:
        """With the links."""
        return 1300

    def measure(self, field: FixedLinks, show: Show) -> dict[str, Table]:
        """By the keys of their layouts. Collective."""
        raise NotImplementedError
