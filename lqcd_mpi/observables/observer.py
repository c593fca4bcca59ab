"""Measures one configuration, and notes what an ensemble must know of it. Collective."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import (
    PERIODIC,
    Couplings,
    Facts,
    GaugeField,
    Geometry,
    Piece,
    Provenance,
    StreamedField,
)
from lqcd_mpi.fields.comparisons import Fingerprint
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.gauges import gauge_from
from lqcd_mpi.gauges.gauge import Gauge, gluon_field_of
from lqcd_mpi.gauges.recognition import gauge_of, recognised
from lqcd_mpi.gauges.stored import divergence_by_slice
from lqcd_mpi.lattice import Columns, Field, Links
from lqcd_mpi.lattice.axes import turn_links, turned_lattice
from lqcd_mpi.lattice.links import LINK_BYTES, completed, plaquettes_by_slice, traces_by_slice
from lqcd_mpi.observables.admission import Admission
from lqcd_mpi.observables.observable import Observable, Sample, Table
from lqcd_mpi.observables.observation import Observation
from lqcd_mpi.parallel import Ranks, check_memory, require_even
from lqcd_mpi.steps.smear.settings import Smear, ready_to_smear, smearings_in

# Like `ReportProgress`, but its first argument is the name of the observable.
_ReportNamedProgress: TypeAlias = Callable[[str, float, Ranks], None]


def _fingerprint(stream: StreamedField, provenance: Provenance) -> Fingerprint:
    has_lambda, gluon_field = bool(provenance.alpha), gluon_field_of(gauge_of(provenance))

    def measure(piece: Piece) -> Columns:
        found = {"planes": plaquettes_by_slice(piece.links), "traces": traces_by_slice(piece.links)}
        if has_lambda:
            found["dA"] = divergence_by_slice(piece.links, gluon_field=gluon_field)[:, 1]
        return found

    table = stream.scan(measure)
    means = (table[name].mean(axis=0).tolist() for name in ("planes", "traces"))
    return Fingerprint(next(means), next(means), table["dA"].tolist() if has_lambda else [])


def _turned(sample: Sample) -> Sample:
    """The sample with the gauge's own axis as its time."""
    if (axis := sample.geometry.slice_direction) == 3:
        return sample
    turn_links(links := [*sample.links], axis, turned_lattice(links[0].lattice, axis))
    slices = TimeSlices.of_links(links)
    return sample._replace(links=links, slices=slices, geometry=sample.geometry.turned())


@dataclass(frozen=True)
class Observer:
    """Measures the `observables` on a configuration: after its gauge is recognised, and `smear`.

    `said` is what the user claims of the gauge, and `given` the couplings that they gave.
    """

    observables: tuple[Observable, ...]
    said: Facts
    given: Couplings
    smear: Smear
    # Left out of the repr, which keys measure's records: they count whatever is allowed.
    allowed: frozenset[str] = dataclasses.field(repr=False)

    def admit(self, found: Observation) -> Observation:
        """Refuses a doubtful observation, as `Admission` does.

        Each must pass before it is averaged.
        """
        return Admission(self.observables, self.said, self.allowed).admit(found)

    def uncut(self) -> Observer:
        """The observer that measures the same, and makes no cuts."""
        return replace(self, observables=tuple(one.uncut() for one in self.observables))

    def cut(self, found: Observation) -> Observation:
        """Applies the cuts, which `observe` leaves out so that its record serves any."""
        tables, geometry = dict(found.tables), found.geometry.turned()
        for one in self.observables:
            tables |= one.cut(found.tables, geometry)
        return found._replace(tables=tables)

    @property
    def bytes_per_site(self) -> int:
        own = (observable.bytes_per_site() for observable in self.observables)
        return max(self.smear.bytes_per_site, *own) + (LINK_BYTES if self.smear else 0)

    def claimed_gauge(self, provenance: Provenance) -> Gauge | None:
        """The gauge that the file or the user names, before the links are checked against it."""
        return gauge_of(provenance) or (gauge_from(self.said) if "gauge" in self.said else None)

    def can_stream(self, provenance: Provenance) -> bool:
        """Whether such a configuration can be measured a few time slices at a time."""
        is_turned = {provenance.fixing.setting("axis"), self.said.get("axis", "t")} != {"t"}
        gauge = self.claimed_gauge(provenance)
        by_slices = all(one.takes_slices(gauge) for one in self.observables)
        return by_slices and not (self.smear or is_turned)

    def check(self, provenance: Provenance, geometry: Geometry) -> list[Observable]:
        """The observables to measure on such a configuration. Not collective.

        Refuses one that was asked for and has no meaning there.
        """
        self.smear.check_stable_after(provenance)
        kept = []
        for one in self.observables:
            if not (lack := self._lack(one, provenance, geometry)):
                one.check(gauge_of(provenance), geometry.turned())
                kept.append(one)
            elif not one.is_usual:
                raise InputError(f"{one.name} needs {lack}")
        return kept

    def _lack(self, one: Observable, provenance: Provenance, geometry: Geometry) -> str | None:
        """What the observable needs and such a configuration does not have."""
        if not one.has_meaning_in(gauge := gauge_of(provenance)):
            where = gauge and f"{gauge.name} gauge at alpha = {provenance.alpha:g}"
            return f"{one.needs}, and it is in {where or 'no known gauge'}"
        if one.needs_exact_gauge and (since := provenance.since_fixing or self.smear):
            return f"the links as they were fixed, not after {since}"
        if geometry.boundary != PERIODIC and not one.takes_open_ends:
            return "translation in time: its ends are open"
        is_isotropic = geometry.is_isotropic and geometry.choosing(self.said).is_isotropic
        return "an isotropic lattice" if one.needs_equal_spacings and not is_isotropic else None

    def observe(self, field: GaugeField | StreamedField, show: _ReportNamedProgress) -> Observation:
        """Measures a field in memory, or a streamed one a few time slices at a time."""
        warnings, links, tables = list[str](), list[Field](), dict[str, Table]()
        if isinstance(field, StreamedField):
            stream, name, subject = field, field.identity.name, field.identity.subject
        else:
            name, subject, lattice = field.name, field.subject, field.lattice
            field.check_converged(self.allowed)
            with about(subject):
                check_memory(lattice.extents, lattice.ranks, lattice.grid, self.bytes_per_site)
                links, label = [*field.su3_links()], field.boundary_label()
            stream = StreamedField.of_links(links, field.provenance, label)
        extents, boundary = stream.geometry.extents, stream.geometry.boundary
        with about(subject):
            require_even(extents)
            provenance = self._judged(stream, warnings)
            geometry = stream.geometry.choosing(provenance.fixing.parameters)
            observables = self.check(provenance, geometry)
            fingerprint = _fingerprint(stream, provenance)
        provenance = self.smear.after(provenance, {})
        found = Observation(
            name, subject, extents, boundary, provenance, fingerprint, warnings, tables
        )
        self.admit(found)  # Before the long work.
        with about(subject):
            if self.smear:
                links = self._smeared(links, show)
            slices = TimeSlices.of_links(links) if links else TimeSlices.of_stream(stream)
            known = geometry, gauge_of(provenance), provenance.couplings.g, warnings.append
            plain = Sample(links, slices, *known, smearings_in(provenance))
            if isinstance(field, GaugeField):
                whole = replace(
                    field, links=links, given_name=name, provenance=provenance, in_su3=True
                )
                plain = plain._replace(fields=field.extras, whole=whole)
            turned = _turned(plain)
            for one in observables:
                sample = turned if one.follows_axis else plain
                tables |= one.measure(sample, functools.partial(show, one.name))
        return found

    def _judged(self, stream: StreamedField, warnings: list[str]) -> Provenance:
        own = stream.provenance
        warnings += filter(None, [self.given.contradiction(own.couplings)])
        own = own if own.source else replace(own, source={"beta": own.couplings.beta})
        return recognised(stream, own.using(self.given), self.said, warnings.append)

    def _smeared(self, links: Links, show: _ReportNamedProgress) -> list[Field]:
        smeared = ready_to_smear(links)
        for count in self.smear.sweep(smeared):
            show("smearing", count / self.smear.sweeps, links[0].lattice.ranks)
        return [completed(link) for link in smeared]
