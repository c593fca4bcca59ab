"""What a gauge's file tells the rest of the package."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lqcd_mpi.fields import Facts, Geometry, Piece, StreamedField
from lqcd_mpi.fields.geometry import chosen_in
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.gauges.gluon_field import LINEAR
from lqcd_mpi.gauges.source import Draw, draw_lambda
from lqcd_mpi.gauges.stored import Condition, divergence_by_slice
from lqcd_mpi.lattice import Columns, Field, Links, Margins
from lqcd_mpi.lattice.arithmetic import scale
from lqcd_mpi.lattice.links import anti_hermitian, hermitian, traces_by_slice
from lqcd_mpi.lattice.windows import ONE_STEP
from lqcd_mpi.solvers.minimise.anneal import COLD_THETA
from lqcd_mpi.solvers.problem import Problem


class Stage(NamedTuple):
    """A problem, posed on the links as the stages before have left them.

    `name` shows in the progress line. `theta` is where it ends, if not at the tolerance. With
    `temperatures` it is an annealing, and no descent. One that `goes_on` is posed on the links as
    they came, and starts from the G of the stages before.
    """

    name: str
    problem: Callable[[Links], Problem]
    theta: float | None = None
    temperatures: int = 0
    goes_on: bool = False


class Plan(NamedTuple):
    """The stages of a fixing. Copies are compared by the last of `each_copy`.

    `on_best_copy` is posed on the links as they came, and starts from the G of the best copy.
    An annealing takes the problem of the first stage, unless that of another is to be `annealed`;
    it then replaces the stages before that one.
    Links whose theta is below `near_theta` have been fixed before, perhaps loosely. They go
    straight to the last stage, since the others would take them to another solution.
    """

    each_copy: Sequence[Stage]
    on_best_copy: Stage | None = None
    annealed: Stage | None = None
    near_theta: float = 0.0

    def after_annealing(self, temperatures: int) -> "Plan":
        if not temperatures:
            return self
        problem = (self.annealed or self.each_copy[0]).problem
        first = Stage("annealing", problem, COLD_THETA, temperatures)
        skipped = self.each_copy.index(self.annealed) if self.annealed in self.each_copy else 0
        return self._replace(each_copy=[first, *self.each_copy[skipped:]])


@dataclass(frozen=True)
class Gauge:
    """Base of the gauges. A subclass's fields are its parameters, named as their options are.

    Throughout, `source` is what `source_in` gives, and `geometry` is that of the links.
    """

    name: ClassVar[str]
    # Its name in figures, and that of its theta in tables.
    label: ClassVar[str]
    theta_name: ClassVar[str] = "theta"
    # The memory that fixing takes for each site, if it may overwrite the links.
    bytes_per_site: ClassVar[int] = 1000
    # Each time slice is fixed by itself, from its spatial links alone.
    by_slice: ClassVar[bool] = False
    # Its condition weighs each direction by its spacing.
    has_weights: ClassVar[bool] = False
    # Its condition is on dA, so that M is its Faddeev-Popov operator.
    has_faddeev_popov: ClassVar[bool] = False
    # At alpha > 0 too its solutions are minima, so that M has no eigenvalues around zero.
    is_minimum: ClassVar[bool] = True
    # The fields of a result, besides its links, that go into that operator.
    operator_fields: ClassVar[Sequence[str]] = ()
    # How far its `conditions` look in time.
    margins: ClassVar[Margins] = ONE_STEP
    # It is refused without an alpha, since alpha = 0 would only be another gauge.
    needs_alpha: ClassVar[bool] = False
    # What else to try when the effort has run out.
    advice: ClassVar[str] = "--random-start, into another -o, takes another path"

    def parameters(self) -> dict[str, Any]:
        return {"gauge": self.name, "alpha": 0.0, "gluon_field": LINEAR, **asdict(self)}

    @classmethod
    @functools.cache  # Every key of every file's provenance is asked about.
    def takes(cls, option: str) -> bool:
        """Whether that is one of its parameters, or a choice of geometry that it follows."""
        of_geometry = {"anisotropy": cls.has_weights, "axis": cls.by_slice}
        return of_geometry.get(option, option in (field.name for field in fields(cls)))

    def described(self, options: Facts) -> dict[str, Any]:
        """Its parameters, with the choices of geometry that it takes from these `options`."""
        return self.parameters() | {k: x for k, x in chosen_in(options).items() if self.takes(k)}

    def feels_spacing_in_time(self, geometry: Geometry) -> bool:
        """Whether its condition would change with a_t."""
        return not (self.by_slice and geometry.axis == "t")

    def caveat(self) -> str:
        """A warning for those who got this gauge without naming it."""
        return ""

    def noise(self, draw: Draw) -> dict[str, Field]:
        """Its random fields at alpha > 0, as a result holds them. Collective."""
        return {"lambda": hermitian(draw_lambda(draw.lattice, draw.variance, draw.seed, draw.name))}

    def source_in(self, fields: Mapping[str, Field], g: float) -> Field:
        """i g Lambda, from the `noise`, or from a result's fields. Collective."""
        scale(source := anti_hermitian(fields["lambda"]), g)
        return source

    def faddeev_popov(
        self, links: Links, geometry: Geometry, fields: Mapping[str, Field], g: float
    ) -> FaddeevPopov:
        """The operator M of links in this gauge, which come with those `fields`. Collective."""
        is_symmetric = not self.parameters()["alpha"]
        return FaddeevPopov(links, is_symmetric, geometry.weights, gluon_field_of(self))

    def plan(self, source: Field, g2: float, geometry: Geometry, by_relaxation: bool) -> Plan:
        """The stages that fix the gauge."""
        raise NotImplementedError

    def conditions(self, links: Links, source: Field | None, geometry: Geometry) -> np.ndarray:
        """For each time slice, the means of g^2 times the functional and of theta. Collective.

        It judges finished links, by other kernels than the solver's.
        """
        return divergence_by_slice(links, source, geometry.weights, gluon_field_of(self))

    def overall(self, conditions: np.ndarray) -> Condition:
        """The whole lattice's condition. Where slices are fixed apart, theta is the worst one's."""
        values, thetas = conditions.T
        theta = thetas.max() if self.by_slice else thetas.mean()
        return Condition(float(values.mean()), float(theta))

    def condition(self, links: Links, source: Field | None, geometry: Geometry) -> Condition:
        return self.overall(self.conditions(links, source, geometry))

    def facts(self, found: Condition) -> dict[str, float]:
        """What `info` shows of the condition at Lambda = 0."""
        return {self.theta_name: found.theta}

    def check_open_ends(self, geometry: Geometry) -> None:
        """Refuses open boundaries in time, if the gauge has no meaning with them."""

    def judge(self, stream: StreamedField, geometry: Geometry) -> tuple[Condition, float]:
        """The condition at Lambda = 0, and the link trace. Collective."""

        def measure(piece: Piece) -> Columns:
            own = self.conditions(piece.links, None, geometry)
            return {"own": own, "all": traces_by_slice(piece.links)}

        table = stream.scan(measure, self.margins)
        return self.overall(table["own"]), float(table["all"].mean())

    def why_not_in(self, stream: StreamedField, g2: float, geometry: Geometry) -> str | None:
        """Evidence, without Lambda, that the links are not in this gauge at alpha > 0.

        Collective.
        """
        found, trace = Gauge().judge(stream, stream.geometry)
        if trace < 0.1 or found.theta < 1e-8:
            return f"the link trace is {trace:.2g} and theta_F = {found.theta:.1e}"
        return None


def gluon_field_of(gauge: Gauge | None) -> str:
    """The definition of A in that gauge. It is the linear one on unfixed links."""
    return getattr(gauge, "gluon_field", LINEAR)
