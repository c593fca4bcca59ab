"""What an observable's file tells the rest of the package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeAlias, TypeVar

from lqcd_mpi.doubts import Doubt
from lqcd_mpi.fields import GaugeField, Geometry
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.gauges.gauge import Gauge, gluon_field_of
from lqcd_mpi.lattice import Field, Links
from lqcd_mpi.observables.presentation import Figure, TableSpec, Values
from lqcd_mpi.parallel import Ranks
from lqcd_mpi.settings import Settings
from lqcd_mpi.steps.smear.smearing import Smearing

# Called with the fraction that is done, by all ranks of the team given. It may raise StopRequested.
ReportProgress: TypeAlias = Callable[[float, Ranks], None]
# The same, for a team that is known.
ShowShare: TypeAlias = Callable[[float], None]
T = TypeVar("T")


def share_of(show: ShowShare, done: int, count: int) -> ShowShare:
    """What shows the progress of one of `count` equal tasks, when so many are `done`."""
    return lambda part: show((done + part) / count)


class Sample(NamedTuple):
    """What an observable is given of one configuration. Its links are in SU(3), and read-only.

    A streamed field has only `slices`. `gauge` is None if the links are in no known gauge.
    `smearings` are those that they have been through. `fields` hold the gauge's `operator_fields`,
    if the configuration came with them. `whole` is the configuration, if it is in memory.
    """

    links: Links
    slices: TimeSlices
    geometry: Geometry
    gauge: Gauge | None
    g: float
    warn: Callable[[str], None]
    smearings: Sequence[Smearing] = ()
    fields: Mapping[str, Field] = {}
    whole: GaugeField | None = None

    @property
    def gluon_field(self) -> str:
        return gluon_field_of(self.gauge)

    def of_each_operator(
        self, action: Callable[[FaddeevPopov, ShowShare], T], show: ReportProgress
    ) -> list[T]:
        """The action's result for the gauge's operator M, or for each time slice's. Collective."""

        def act(links: Links, done: int = 0, count: int = 1) -> T:
            assert self.gauge
            operator = self.gauge.faddeev_popov(links, self.geometry, self.fields, self.g)
            team = links[0].lattice.ranks
            return action(operator, share_of(lambda share: show(share, team), done, count))

        if not (self.gauge and self.gauge.by_slice):
            return [act(self.links)]
        slices, times = self.slices, self.slices.own_times
        each = map(slices.spatial_links_at, times)
        with slices.windows.ranks.together():
            own = [act(links, n, len(times)) for n, links in enumerate(each)]
        return slices.windows.teams.collect(own)


class Table(NamedTuple):
    """A table measured on one configuration. Each column has a value at each point of the axes."""

    axes: dict[str, Values]
    columns: dict[str, Values]


@dataclass(frozen=True)
class Observable(Settings):
    """Base of the observables.

    A subclass declares each parameter as a field with `setting`, and so gets an option of `measure`
    and a keyword. Its repr is part of the key of stored records.
    """

    name: ClassVar[str]
    table_specs: ClassVar[Sequence[TableSpec]] = ()
    figures: ClassVar[Sequence[Figure]] = ()
    # It is measured unasked, wherever it has a meaning.
    is_usual: ClassVar[bool] = False
    # Where it has a meaning, in words for those who ask for it elsewhere.
    needs: ClassVar[str] = ""
    takes_open_ends: ClassVar[bool] = False
    needs_equal_spacings: ClassVar[bool] = False
    # It has no meaning once smearing has undone the gauge's condition.
    needs_exact_gauge: ClassVar[bool] = False
    # It is made of the gluon field, and so needs a fixed gauge and the right g^2.
    is_of_gluon_field: ClassVar[bool] = False
    # It gets the links with the gauge's own axis as their time.
    follows_axis: ClassVar[bool] = True
    # The name of another observable, whose tables it gives too.
    includes: ClassVar[str] = ""

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return True

    def takes_slices(self, gauge: Gauge | None) -> bool:
        """Whether it can be measured from time slices, without the whole links in memory."""
        return False

    def check_parameters(self) -> None:
        """Refuses parameters that will not do, now that it has been asked for."""

    def check(self, gauge: Gauge | None, geometry: Geometry) -> None:
        """Refuses parameters that do not suit the lattice."""

    def doubt(self, gauge: Gauge, geometry: Geometry, tables: Mapping[str, Table]) -> Doubt | None:
        """A reason to think it wrong on a configuration, judged by all tables measured there."""
        return None

    def uncut(self) -> Self:
        """Itself without the parameters that only `cut` looks at."""
        return self

    def cut(self, tables: Mapping[str, Table], geometry: Geometry) -> dict[str, Table]:
        """Those of the measured tables that its cuts change, as they leave them."""
        return {}

    def bytes_per_site(self) -> int:
        """The memory that measuring it takes for each site, the links included."""
        return 1300

    def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
        """Measures one configuration, and returns the tables by their keys. Collective."""
        raise NotImplementedError
