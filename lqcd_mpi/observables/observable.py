"""What an observable's file tells the rest of the package."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice import Links
from lqcd_mpi.observables.presentation import Figure, Layout, Values
from lqcd_mpi.parallel import Extents, Ranks

# Gets the fraction that is done, and a team within which it is collective. It may raise a stop.
Show: TypeAlias = Callable[[float, Ranks], None]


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


@dataclass(frozen=True)
class Observable:
    """Its fields are its parameters, under the names of their options."""

    name: ClassVar[str]
    layouts: ClassVar[Sequence[Layout]]
    figures: ClassVar[Sequence[Figure]]
    # Where it has a meaning, in words for those who ask for it elsewhere.
    needs: ClassVar[str] = ""
    takes_open_ends: ClassVar[bool] = False
    # It has no meaning once smearing has undone the condition on dA.
    needs_exact_gauge: ClassVar[bool] = False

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
