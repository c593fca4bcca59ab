"""The choices that decide a gauge fixing, and what it says of its result."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np

from lqcd_mpi.checks import listed_numbers, one_line, real_number, whole_number
from lqcd_mpi.doubts import UNSTABLE, Kinds
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Couplings, Facts, Geometry, Identity, Provenance, Step
from lqcd_mpi.fields.action import ActionClues
from lqcd_mpi.fields.couplings import CouplingSettings
from lqcd_mpi.fields.provenance import USUAL
from lqcd_mpi.gauges.gauge import Gauge, Plan, gluon_field_of
from lqcd_mpi.gauges.settings import WantedGauge
from lqcd_mpi.gauges.source import Draw
from lqcd_mpi.gauges.stored import divergence_by_slice
from lqcd_mpi.lattice import ALGEBRA, SU3, Columns, Field, Lattice, Links
from lqcd_mpi.lattice.links import LINK_BYTES, traces_by_slice
from lqcd_mpi.parallel import Extents, require_even
from lqcd_mpi.settings import Settings, allow_setting, as_switch, at_least, setting
from lqcd_mpi.solvers.minimise.anneal import SWEEPS_PER_TEMPERATURE
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.report import Report, effort_of, failure_of
from lqcd_mpi.steps.smear.settings import Smear, smear_setting

SOLVERS = ("auto", "lbfgs", "relax")
_KEPT_OUTCOME = "converged", "theta", "link_trace", "iterations", "copies_converged", "sector"


def _checked_omega(omega: float, name: str) -> float:
    if not 0 < omega < 2:
        raise InputError(f"{name} must lie between 0 and 2, not {omega}")
    return float(omega)


def _checked_tolerances(given: str | float | Sequence[float], name: str) -> tuple[float, ...]:
    """The different tolerances, the loosest first."""
    numbers: list[Any] = np.ravel(given).tolist()
    if isinstance(given, str):
        numbers = listed_numbers(given.strip(" ,;"))
    if not numbers or not all(isinstance(number, float | int | Decimal) for number in numbers):
        raise InputError(f"{name} must be a number, or several with commas, not {given!r}")
    found = sorted({real_number(float(number), name) for number in numbers}, reverse=True)
    if len(numbers) > 1 and found[0] >= 1:
        raise InputError(f"several {name} must all be below 1: has {given!r} a decimal comma?")
    return tuple(found)


@dataclass(frozen=True, kw_only=True)
class Fix(Settings):
    """The settings of a gauge fixing, for any configuration. `smear` is applied before it."""

    wanted: WantedGauge
    couplings: CouplingSettings
    seed: int = setting(
        0, "decides Lambda and the random starts, with the configuration's name", check=at_least(0)
    )
    solver: str = setting(
        "auto",
        "the algorithm, where auto stands for lbfgs",
        details="For rxi, lbfgs goes on by a flow and multipliers. relax takes overrelaxed "
        "checkerboard sweeps.",
        choices=lambda: SOLVERS,
        check=lambda solver, _name: "lbfgs" if solver == "auto" else solver,
    )
    omega: float = setting(1.72, "the overrelaxation parameter of relax", check=_checked_omega)
    tolerances: Any = setting(
        1e-14,
        "the theta to reach; several, with commas, give a result at each from one descent",
        details="They may also be a list. The result's `by_tolerance` then has all.",
        keyword="tol",
        check=_checked_tolerances,
        metavar="THETA",
    )
    max_iter: int | None = setting(
        None,
        "the most sweeps or evaluations for each copy (default: 20000, more beyond 16^4)",
        details="Beyond 16^4 the default grows as the root of the volume.",
        check=at_least(1),
    )
    random_copies: int | None = setting(
        None,
        "start from so many random transformations, and keep the lowest functional",
        details="In Coulomb gauge the best is kept for each time slice.",
        keyword="copies",
        check=at_least(1),
        metavar="N",
    )
    keep_copies: bool = setting(
        False,
        "give a result for each of the copies, besides the best",
        details="They are in the result's `by_copy`. All must then converge.",
        check=as_switch,
    )
    one_random_start: bool = setting(
        False, "start from one random transformation", keyword="random_start", check=as_switch
    )
    anneal: int = setting(
        0,
        "temperatures of simulated annealing before each descent",
        check=lambda count, name: whole_number(count or 0, name, 0),
        metavar="N",
    )
    real_sector: bool = setting(
        False,
        "first turn the Polyakov loop into the real centre sector",
        details='The metadata have the "sector" that it was in.',
        check=as_switch,
    )
    smearings: Sequence[str] = smear_setting("before fixing")
    allow: Kinds = allow_setting([UNSTABLE])
    # Which copy this is, from 1, in the settings that describe a kept one.
    kept_copy: int = 0
    # `from_keywords` builds it from `wanted`.
    gauge: Gauge

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], **other_fields: Any) -> Self:
        gauge = WantedGauge.from_keywords(keywords).build()
        return super().from_keywords(keywords, gauge=gauge, **other_fields)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keep_copies and self.copies < 2:
            raise InputError("keep-copies needs several copies: give --copies too")
        bool(self.smear)  # Refuses a wrong step at once.

    @functools.cached_property
    def smear(self) -> Smear:
        return Smear.of_words(self.smearings, self.allow)

    @property
    def tol(self) -> float:
        return self.tolerances[-1]

    @property
    def looser_tolerances(self) -> Sequence[float]:
        return self.tolerances[:-1]

    @property
    def variants(self) -> list[Variant]:
        """All results but the main one, which is the best copy at the lowest tolerance."""
        copies = [*range(self.copies if self.keep_copies else 0), None]
        return [Variant(tol, copy) for tol in self.tolerances for copy in copies][:-1]

    def of_variant(self, variant: Variant) -> Self:
        """The settings that describe one result by itself."""
        alone = replace(self, tolerances=variant.tol, keep_copies=False)
        if variant.copy is None:
            return alone
        return replace(alone, random_copies=1, kept_copy=variant.copy + 1)

    @property
    def given(self) -> Couplings:
        """The couplings that replace a configuration's own."""
        return self.couplings.given()

    @property
    def options(self) -> Facts:
        """What the user has said of the gauge and the geometry. The rest is None."""
        return asdict(self.wanted)

    @property
    def copies(self) -> int:
        return self.random_copies or 1

    @property
    def random_start(self) -> bool:
        return self.one_random_start or self.random_copies is not None

    @property
    def alpha(self) -> float:
        return self.gauge.parameters()["alpha"]

    @property
    def by_relaxation(self) -> bool:
        return self.solver == "relax"

    @property
    def is_streamed(self) -> bool:
        """Whether a file can be fixed a few time slices at a time."""
        return self.gauge.by_slice and self.wanted.axis in (None, "t") and not self.real_sector

    @property
    def bytes_per_site(self) -> int:
        """The memory for each site. An annealing adds a copy of the links, in its own frame."""
        of_variants = LINK_BYTES + SU3.reals * 8 * len(self.variants) if self.variants else 0
        return self.gauge.bytes_per_site + (400 if self.anneal else 0) + of_variants

    def parameters(self) -> dict[str, Any]:
        """The parameters that decide the result, as far as they are known without the links."""
        of_solver = ("solver", "omega") if self.by_relaxation else ("solver",)
        own = "seed", *of_solver, "tol", "copies", "random_start"
        own_values = {name: getattr(self, name) for name in (*own, "anneal", "real_sector")}
        return (
            self.gauge.described(self.options)
            | self.given.attributes()
            | own_values
            | {"smear": str(self.smear)}
            | ({"kept_copy": self.kept_copy} if self.kept_copy else {})
        )


@dataclass(frozen=True)
class Fixing:
    """A `Fix` of one configuration, whose links have this `checksum` and the provenance `own`."""

    fix: Fix
    own: Provenance
    geometry: Geometry
    name: str
    checksum: str

    def __post_init__(self) -> None:
        if (alpha := self.fix.alpha) and not self.couplings.g2:
            raise InputError("alpha > 0 needs g^2, which it does not have: give --beta or --g2")
        if alpha * self.couplings.g**2 > 1e6:
            raise InputError(f"alpha g^2 must be at most 1e6: alpha = {alpha} is too large")

    @staticmethod
    def checked(fix: Fix, own: Provenance, extents: Extents, identity: Identity) -> "Fixing":
        """The fixing of that configuration. Refuses settings that its links speak against."""
        gauge, survey = fix.gauge, identity.survey
        geometry = Geometry(extents, survey.boundary).choosing(fix.options)
        require_even(extents)
        fixing = Fixing(fix, own, geometry, identity.name, identity.checksum)
        if geometry.is_open:
            gauge.check_open_ends(geometry)
            if fix.real_sector:
                raise InputError("open boundaries have no Polyakov loop: leave out --real-sector")
        clues = ActionClues.of(own.using(fix.given), survey.unsigned_planes, geometry)
        if gauge.feels_spacing_in_time(geometry):
            clues.check_spacings(fix.options, is_offered=gauge.has_weights)
        if fix.alpha:
            clues.check_coupling()
        return fixing

    @property
    def couplings(self) -> Couplings:
        return self.fix.given.over(self.own.couplings)

    @property
    def max_iter(self) -> int:
        """The most iterations for a copy. The default grows as L^2, as the softest modes need."""
        annealing = SWEEPS_PER_TEMPERATURE * self.fix.anneal
        volumes = max(math.prod(self.geometry.extents) / 16**4, 1)
        return self.fix.max_iter or round(20000 * math.sqrt(volumes)) + annealing

    def parameters(self) -> dict[str, Any]:
        smear = self.fix.smear
        checksum = smear.origin_in(self.own)["input_checksum"] if smear else self.checksum
        own_input = {"name": one_line(self.name), "input_checksum": checksum}
        return self.fix.parameters() | self.couplings.parameters() | own_input

    def checkpoint_parameters(self) -> dict[str, Any]:
        """A checkpoint can go on only if it has kept what this fixing needs."""
        looser = ",".join(map(str, self.fix.looser_tolerances))
        return self.parameters() | {"looser_tol": looser, "keep_copies": self.fix.keep_copies}

    def of_variant(self, variant: Variant) -> "Fixing":
        return replace(self, fix=self.fix.of_variant(variant))

    def noise(self, lattice: Lattice) -> dict[str, Field]:
        """Draws the gauge's random fields, as a result holds them. There are none at alpha = 0."""
        variance = self.fix.alpha * self.geometry.site_density
        draw = Draw(lattice, variance, self.couplings.g, self.fix.seed, self.name, self.checksum)
        return self.fix.gauge.noise(draw) if variance else {}

    def source(self, lattice: Lattice, **fields: Field) -> Field:
        """The gauge's source, drawn anew. For fixed links, give their `transform`."""
        if not self.fix.alpha:
            return Field(lattice, ALGEBRA)  # Zeros that are never touched take no memory.
        return self.fix.gauge.source_in(self.noise(lattice) | fields, self.couplings.g)

    def plan(self, source: Field) -> Plan:
        """The stages of this fixing, with any annealing."""
        fix = self.fix
        plan = fix.gauge.plan(source, self.couplings.g**2, self.geometry, fix.by_relaxation)
        return plan.after_annealing(fix.anneal)

    def conditions(self, links: Links, source: Field | None) -> Columns:
        """The gauge's own condition, dA - Lambda and the link trace, by time slice. Collective."""
        gauge = self.fix.gauge
        divergence = divergence_by_slice(
            links, source, self.geometry.weights, gluon_field_of(gauge)
        )
        is_own = type(gauge).conditions is Gauge.conditions
        own = divergence if is_own else gauge.conditions(links, source, self.geometry)
        return {"own": own, "dA": divergence, "traces": traces_by_slice(links)}

    def _verdict(self, table: Columns) -> dict[str, Any]:
        """Convergence, thetas, functional and link trace, from all time slices' `conditions`."""
        found = self.fix.gauge.overall(table["own"])
        return {
            "converged": found.theta < self.fix.tol,
            "theta": found.theta,
            "theta_R": float(table["dA"][:, 1].mean()),
            "functional": found.value / self.couplings.g**2,
            "link_trace": float(table["traces"].mean()),
        }

    def _outcome(self, reports: Sequence[Report], reached: Facts, thetas: Any) -> dict[str, Any]:
        """What was `reached`, with the solvers' effort, and why they failed if they did.

        `thetas` are those of the time slices.
        """
        outcome = {**effort_of(reports), **reached}
        if self.fix.keep_copies and outcome["copies_converged"] < self.fix.copies:
            outcome["converged"] = False
        return outcome | ({} if outcome["converged"] else failure_of(reports, thetas, self.fix.tol))

    def solvers_outcome(self, reports: Sequence[Report]) -> dict[str, Any]:
        """The outcome, as far as the solvers can tell it."""
        functionals, thetas = np.transpose([report.reached for report in reports])
        reached = {"theta": float(thetas.max()), "functional": float(functionals.mean())}
        return self._outcome(
            reports, reached | {"converged": reached["theta"] < self.fix.tol}, thetas
        )

    def final_outcome(self, reports: Sequence[Report], table: Columns) -> dict[str, Any]:
        """The outcome, as judged by the finished links' `conditions`."""
        return self._outcome(reports, self._verdict(table), table["own"][:, 1])

    def described(self, outcome: Facts) -> tuple[Provenance, dict[str, Any]]:
        """The result's provenance, and its other attributes."""
        kept = {name: outcome[name] for name in _KEPT_OUTCOME if name in outcome}
        parameters = self.parameters()
        unusual = {key: x for key, x in parameters.items() if key not in USUAL or x != USUAL[key]}
        if self.fix.wanted.anisotropy:  # Even 1 is kept, since it overrules the plaquettes.
            unusual["anisotropy"] = self.geometry.anisotropy
        step = Step("fix", unusual, kept)
        provenance = self.own.found_in(self.name, self.checksum).using(self.fix.given).then(step)
        settings = {"residual": False, "omega": self.fix.omega, "max_iter": self.max_iter}
        couplings = {"input_beta": self.own.couplings.beta or 0.0, "g": self.couplings.g}
        return provenance, {**settings, **parameters, **couplings, **outcome}
