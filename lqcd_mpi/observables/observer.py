"""Measures one configuration, and notes what an ensemble must know of it. Collective."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from lqcd_mpi.checks import one_of, real_number
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import PERIODIC, Couplings, Facts, GaugeField, Provenance
from lqcd_mpi.fields.comparisons import Fingerprint
from lqcd_mpi.gauges import gauge_from
from lqcd_mpi.gauges.recognition import gauge_of, recognised
from lqcd_mpi.gauges.stored import divergence_by_slice
from lqcd_mpi.lattice.links import LINK_BYTES, completed, plaquettes_by_slice, traces_by_slice
from lqcd_mpi.observables import OBSERVABLES
from lqcd_mpi.observables.observable import FixedLinks, Observable, Table
from lqcd_mpi.parallel import Extents, Ranks, check_memory, require_even
from lqcd_mpi.steps.smear.settings import Smear, ready_to_smear

_BETWEEN_NAMES = r"(?i)[,;+]|\s+(?!lines)"


class Observation(NamedTuple):
    """Its `provenance` has the couplings in use, and the gauge that the links bear out."""

    name: str
    subject: str
    lattice: Extents
    boundary: str
    provenance: Provenance
    fingerprint: Fingerprint
    warnings: list[str]
    tables: dict[str, Table]


@dataclass(frozen=True)
class Observer:
    """`said` and `given` are the user's word on the gauge and the couplings.

    The gauge is recognised first, and the links then go through `smear`.
    """

    observables: tuple[Observable, ...]
    said: Facts
    given: Couplings
    smear: Smear

    @staticmethod
    def checked(options: Mapping[str, Any]) -> Observer:
        """From the arguments of `measure`, or the command's options of the same names."""
        said, also, (always, *others) = {}, options["also"], OBSERVABLES
        if options["gauge"]:
            said = {key: gauge_from(options).parameters()[key] for key in ("gauge", "alpha")}
        if options["alpha"] is not None:
            said["alpha"] = real_number(options["alpha"], "alpha", zero_allowed=True)
        elif not said.get("alpha", True):
            del said["alpha"]
        words = re.split(_BETWEEN_NAMES, also if isinstance(also, str) else ",".join(also))
        names, chosen = [always, *(one_of(w, "also", others) for w in words if w.strip())], []
        for name, kind in OBSERVABLES.items():
            one = kind(**{field.name: options[field.name] for field in fields(kind)})
            chosen += [one] * (name in names)
            for field in fields(kind) if name not in names else ():
                if field.default is None and options[field.name] is not None:
                    raise InputError(f"only the {name} takes {field.name}: give --also {name} too")
        given = Couplings.checked(options["beta"], options["g2"])
        return Observer(tuple(chosen), said, given, Smear.checked(options.get("smear", ())))

    @property
    def bytes_per_site(self) -> int:
        own = (observable.bytes_per_site() for observable in self.observables)
        return max(self.smear.bytes_per_site, *own) + LINK_BYTES * bool(self.smear)

    def check(self, provenance: Provenance, extents: Extents, boundary: str) -> None:
        """Refuses what has no meaning for such a configuration. Not collective."""
        gauge = gauge_of(provenance)
        where = f"{gauge.name} gauge at alpha = {provenance.alpha:g}" if gauge else "no known gauge"
        for one in self.observables:
            if not one.has_meaning_in(gauge):
                raise InputError(f"{one.name} needs {one.needs}, and it is in {where}")
            if one.needs_exact_gauge and (since := provenance.since_fixing or self.smear):
                raise InputError(
                    f"{one.name} needs the links as they were fixed, not after {since}"
                )
            if boundary != PERIODIC and not one.takes_open_ends:
                raise InputError(f"{one.name} needs translation in time: its ends are open")
            one.check(gauge, extents)

    def observe(self, field: GaugeField, show: Callable[[str, float, Ranks], None]) -> Observation:
        """`show` is an observable's, with its name in front."""
        lattice, own, tables = field.lattice, field.provenance, dict[str, Table]()
        warnings = list(filter(None, [self.given.contradiction(own.couplings)]))
        with about(field.subject):
            require_even(lattice.extents)
            check_memory(lattice.extents, lattice.ranks, lattice.grid, self.bytes_per_site)
            links, boundary = field.su3_links(), field.boundary_label().get("boundary", PERIODIC)
            own = own if own.source else replace(own, source={"beta": own.couplings.beta})
            provenance = recognised(links, own.using(self.given), self.said, warnings.append)
            self.check(provenance, lattice.extents, boundary)
            fingerprint = Fingerprint(
                plaquettes_by_slice(links).mean(axis=0).tolist(),
                traces_by_slice(links).mean(axis=0).tolist(),
                divergence_by_slice(links)[:, 1].tolist() if provenance.alpha else [],
            )
            if self.smear:
                links, provenance = ready_to_smear(links), self.smear.after(provenance, {})
                for count in self.smear.sweep(links):
                    show("smearing", count / self.smear.sweeps, lattice.ranks)
                links = [completed(link) for link in links]
            fixed = FixedLinks(links, gauge_of(provenance), provenance.couplings.g, warnings.append)
            for observable in self.observables:
                tables |= observable.measure(fixed, functools.partial(show, observable.name))
        known = field.name, field.subject, lattice.extents, boundary, provenance
        return Observation(*known, fingerprint, warnings, tables)
