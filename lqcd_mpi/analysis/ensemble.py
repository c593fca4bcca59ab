"""Pools observations, and refuses what differs in physics or may bias the mean."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqcd_mpi.analysis.autocorrelation import LEAST_CONFIGURATIONS, Chains, likeness_of_neighbours
from lqcd_mpi.analysis.chains import Arrangement, arrangements_of, order_of, positions_in
from lqcd_mpi.analysis.estimates import Pooled
from lqcd_mpi.analysis.jackknife import bins_of, chain_too_short
from lqcd_mpi.analysis.nearby import Nearby
from lqcd_mpi.analysis.pairs import ORIGINS, origin_of
from lqcd_mpi.analysis.units import Scale, Units
from lqcd_mpi.doubts import MIXED, UNCONVERGED, Doubt
from lqcd_mpi.errors import InputError, RunEnded, about
from lqcd_mpi.fields import PERIODIC, Geometry, Provenance, Step
from lqcd_mpi.fields.comparisons import (
    DIVERGENCE_MARGIN,
    PLAQUETTE_MARGIN,
    biases,
    mixture,
    physics_of,
    unlike_fields,
)
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.observation import Observation
from lqcd_mpi.observables.presentation import FUNCTIONS, Values
from lqcd_mpi.parallel import Extents

_MOST_NAMED = 12
_PLURALS = {
    "boundary": "boundaries",
    "g2": "values of g^2",
    "anisotropy": "anisotropies",
    "axis": "axes",
    "gluon_field": "gluon fields",
}


def facts_of(provenance: Provenance, geometry: Geometry) -> dict[str, Any]:
    """The gauge, couplings and geometry of a configuration, under the keys of results.json."""
    couplings = provenance.couplings
    own = {"gauge": provenance.gauge, "alpha": provenance.alpha, "beta": couplings.beta}
    own["gluon_field"] = provenance.fixing.setting("gluon_field")
    return own | {"g2": couplings.g2 or 1.0} | geometry.facts()


def check_units(units: Units | None, found: Observation) -> None:
    """Ends the run if an observation cannot be given in these units, as no later one could."""
    axes = {key: table.axes for key, table in found.tables.items() if key in table_specs()}
    try:
        if units:
            Scale(units, facts_of(found.provenance, found.geometry)).check(axes)
            units.check_action(found.clues)
    except InputError as error:
        raise RunEnded(f"{found.subject}: {error}") from None


def doubt_of_unconverged(names: Sequence[str]) -> Doubt:
    shown = ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
    cause = f"{len(names)} have not converged ({shown}), and the hardest ones may bias the mean"
    return Doubt(UNCONVERGED, cause, "let fix finish them")


class Physics:
    """The facts that an ensemble's members must share, and the member that first gave each."""

    def __init__(self) -> None:
        self._facts, self._told_by = dict[str, Any](), dict[str, str]()

    def require(self, subject: str, provenance: Provenance, lattice: Extents, **more: str) -> None:
        facts = {"lattice": tuple(lattice), **more, **physics_of(provenance)}
        if found := mixture(facts, self._facts):
            name, here, before = found
            plural = _PLURALS.get(name, f"{name}s")
            values = f"{here} here, {before} in {self._told_by[name]}"
            raise InputError(f"{subject}: the ensemble mixes {plural}: {values}")
        self._facts = facts | self._facts
        self._told_by = dict.fromkeys(facts, subject) | self._told_by


class Ensemble:
    """Collects the observations of one ensemble. Not collective.

    Each of its `configurations` has one observation, or one for each copy or Lambda. `excluded` are
    the inputs that were left out, with the reasons. `allowed` are the kinds of doubt that are only
    warned of, and `functions` the names of the user's own observables.
    """

    def __init__(
        self,
        warn: Callable[[str], None],
        units: Units | None,
        allowed: frozenset[str],
        functions: Sequence[str] = (),
    ) -> None:
        self._warn_at_once, self._physics, self._units = warn, Physics(), units
        self._allowed, self._functions = allowed, functions
        self._by_plaquette, self._lambdas = Nearby[list[Observation]](PLAQUETTE_MARGIN), _Lambdas()
        self.configurations: list[list[Observation]] = []
        self._axes: dict[str, dict[str, Values]] = {}
        self.excluded: dict[str, str] = {}
        self.not_converged: list[str] = []
        self._members: list[Observation] = []
        self._warnings: list[str] = []

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self._warn_at_once(text)

    def _doubt(self, subject: str, doubt: Doubt) -> None:
        with about(subject):
            doubt.refuse_unless(self._allowed)
        self._warn(f"{subject}: {doubt.cause}")

    def _like(self, new: Observation) -> list[list[Observation]]:
        """The configurations that may be the same as this one."""
        return self._by_plaquette.around(new.fingerprint.plaquettes[0])

    def is_repeat(self, new: Observation) -> bool:
        members = (old for group in self._like(new) for old in group)
        twins = (old for old in members if new.fingerprint.same_links(old.fingerprint))
        twin = next((old for old in twins if old.lattice == new.lattice), None)
        if twin:
            self._warn(f"{new.subject}: the same links as {twin.subject}: counted once")
        return twin is not None

    def add(self, new: Observation) -> bool:
        """Adds an observation.

        Returns False, and adds nothing, if it repeats an earlier one's links.
        """
        if self.is_repeat(new):
            return False
        self._physics.require(new.subject, new.provenance, new.lattice, boundary=new.boundary)
        for text in new.warnings:
            self._warn(f"{new.subject}: {text}")
        if not new.provenance.fixing.outcome.get("converged", True):
            self.not_converged.append(new.name)
        known = {*table_specs(), *self._functions}
        tables = {key: table for key, table in new.tables.items() if key in known}
        if not self._members:  # All have the same axes, and one copy of them is enough.
            self._axes = {key: table.axes for key, table in tables.items()}
        check_units(self._units, new)
        new = new._replace(tables={key: table._replace(axes={}) for key, table in tables.items()})
        mark, firsts = new.fingerprint, ((group[0], group) for group in self._like(new))
        group = next((g for first, g in firsts if mark.same_configuration(first.fingerprint)), [])
        if not group:
            self.configurations.append(group)
            self._by_plaquette.add(mark.plaquettes[0], group)
        elif not new.provenance.alpha:
            self._warn(f"{new.subject}: a copy of {group[0].subject}: their mean counts once")
        if new.provenance.alpha and (twin := self._lambdas.add(new)):
            cause = f"the same Lambda as {twin.subject}, so the errors are too small"
            remedy = "fix streams in one command, or each with its own --seed"
            self._doubt(new.subject, Doubt(MIXED, cause, remedy))
        group.append(new)
        self._members.append(new)
        return True

    def _samples(self) -> dict[str, Values]:
        """For each column, its values as [configuration][point]."""

        def mean(group: list[Observation], key: str, name: str) -> Values:
            return np.mean([member.tables[key].columns[name] for member in group], axis=0)

        return {
            name: np.array([mean(group, key, name) for group in self.configurations])
            for key, table in self._members[0].tables.items()
            for name in table.columns
        }

    def pooled(self, bin_size: int) -> Pooled:
        """The samples of all members, in the order of their chains. Call it once all are added.

        It refuses, or warns of, what only the whole ensemble shows.
        """
        subject, samples = f"the ensemble of {self._members[0].subject}", self._samples()
        marks = [member.fingerprint for member in self._members]
        fixings = [member.provenance.fixing for member in self._members]
        for doubt in (*biases(fixings), *unlike_fields(marks, math.prod(self._members[0].lattice))):
            self._doubt(subject, doubt)
        if self.not_converged:
            self._doubt(subject, doubt_of_unconverged(self.not_converged))
        functions = {name: len(self._axes[name]) for name in self._functions}
        specs = table_specs({FUNCTIONS: functions})
        columns = (column for key in self._axes for column in specs[key].columns.items())
        names = [name for name, quantity in columns if not quantity.is_diagnostic]
        arrangement = self._arrangement(subject, [samples[name] for name in names])
        order, chains = order_of(arrangement), positions_in(arrangement)
        self.configurations = [self.configurations[n] for n in order]
        for name, values in samples.items():
            samples[name] = values[order]
        if warning := chain_too_short({name: samples[name] for name in names}, chains):
            self._warn(f"{subject}: {warning}")
        return Pooled(self._facts(chains, bin_size) | {FUNCTIONS: functions}, self._axes, samples)

    def _arrangement(self, subject: str, columns: list[Values]) -> Arrangement:
        """The order of the members in chains. Of several, the one with the most autocorrelation."""

        def likeness(arrangement: Arrangement) -> float:
            order, chains = order_of(arrangement), positions_in(arrangement)
            return sum(likeness_of_neighbours(values[order], chains) for values in columns)

        possible = arrangements_of([group[0] for group in self.configurations])
        if len(possible) == 1 or len(self.configurations) < LEAST_CONFIGURATIONS:
            return possible[0]
        chosen = max(possible, key=likeness)
        first = ", ".join(self.configurations[n][0].name for _, n in chosen[0][:3])
        self._warn(
            f"{subject}: the names are ambiguous, since several of their numbers may be the place "
            f"in the Markov chain. They are taken as {len(chosen)} chain(s), of which one begins "
            f"{first}; names such as r2n100 would leave no doubt"
        )
        return chosen

    def _facts(self, chains: Chains, bin_size: int) -> dict[str, Any]:
        first, count = self._members[0], len(self.configurations)
        fixings = [member.provenance.fixing for member in self._members]
        if first.boundary != PERIODIC:
            self._warn("open boundaries: what needs translation in time is left out")
        if 1 < count < LEAST_CONFIGURATIONS and len(bins_of(chains, bin_size)) < 2:
            self._warn(f"{count} configurations fill fewer than two bins: no errors")
        thetas = [step.outcome["theta"] for step in fixings if "theta" in step.outcome]
        provenance = {
            "steps": _shared([member.provenance.steps for member in self._members]),
            "theta": [min(thetas), max(thetas)] if thetas else None,
            "not_converged": self.not_converged,
            "averaged": [[m.subject for m in group] for group in self.configurations if group[1:]],
            ORIGINS: [origin_of(group[0]) for group in self.configurations],
            "excluded": self.excluded,
            "allowed": sorted(self._allowed),
            "warnings": self._warnings,
        }
        return facts_of(first.provenance, first.geometry) | {
            "bin_size": bin_size,
            "names": [group[0].name for group in self.configurations],
            "chains": chains,
            "provenance": provenance,
        }


class _Lambdas:
    """The Lambda that members have had, as their seeds and names or their dA show it."""

    def __init__(self) -> None:
        self._by_key: dict[tuple[Any, ...], Observation] = {}
        self._by_divergence = Nearby[Observation](DIVERGENCE_MARGIN)

    def add(self, new: Observation) -> Observation | None:
        """Returns an earlier member with the same Lambda on another configuration, if any."""
        mark, key = new.fingerprint, tuple(map(new.provenance.fixing.setting, ("seed", "name")))
        size = math.log(sum(mark.divergence) or 1)
        twins = [
            old for old in self._by_divergence.around(size) if mark.same_lambda(old.fingerprint)
        ]
        self._by_divergence.add(size, new)
        if None not in key:
            twins.insert(0, self._by_key.setdefault(key, new))
        return next((old for old in twins if not mark.same_configuration(old.fingerprint)), None)


def _shared(histories: list[tuple[Step, ...]]) -> list[Mapping[str, Any]]:
    """The last steps that all have had, each with the parameters that all have in common."""
    shared: list[Mapping[str, Any]] = []
    for steps in zip(*(history[::-1] for history in histories), strict=False):
        each = [step.as_plain() for step in steps]
        shared.insert(0, {k: x for k, x in each[0].items() if all(one.get(k) == x for one in each)})
    return shared
