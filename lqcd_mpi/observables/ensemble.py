"""Collects the observables of an ensemble, one configuration at a time. Collective."""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.gauges.between_slices import rotations_between
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import coupling, empty_links, rotate
from lqcd_mpi.observables.gluon import two_point_functions
from lqcd_mpi.observables.kind import Given, Kind, identify
from lqcd_mpi.observables.momenta import MomentumClasses, momentum_classes
from lqcd_mpi.observables.repeats import Repeats
from lqcd_mpi.parallel.grid import require_even
from lqcd_mpi.parallel.memory import check_memory

_BYTES_PER_SITE = 1500


class Ensemble:
    """`kind`, `lattice` and `classes` are known once there are `names`."""

    kind: Kind
    lattice: Lattice
    classes: MomentumClasses
    in_space: MomentumClasses | None = None

    def __init__(self, given: Given) -> None:
        self._given, self._repeats = given, Repeats()
        self._rows: list[dict[str, NDArray[np.float64]]] = []
        self.names: list[str] = []

    def add(self, field: GaugeField) -> None:
        lattice = field.lattice
        with about(field.subject):
            require_even(lattice.extents)
            check_memory(lattice.extents, lattice.ranks, lattice.grid, _BYTES_PER_SITE)
            links = field.su3_links()
            if not self._repeats.are_new(field, links):
                return
            kind = identify(field, links, self._given)
            if self.names:
                self._require_same(kind)
        self.kind, self.lattice = kind, lattice
        self.classes = momentum_classes(lattice, kind.by_slice)
        if kind.by_slice:
            self.in_space = momentum_classes(lattice, True, 3)
            # Or numbers at unequal times would depend on a g(t) that the gauge leaves to chance.
            out = empty_links(lattice) if links is field.links else links
            links = rotate(links, rotations_between(links), out)
        g = coupling(kind.beta)
        self._rows.append(two_point_functions(links, g, self.classes, self.in_space))
        self.names.append(field.name)
        if kind.alpha:
            self._repeats.check_lambda(field, self._rows[-1]["longitudinal"][1:])

    def _require_same(self, kind: Kind) -> None:
        for key, here, before in zip(Kind._fields, kind, self.kind, strict=True):
            if here != before:
                raise InputError(
                    f"the ensemble mixes {key}s: {here} here, {before} in {self.names[0]}"
                )

    def samples(self) -> dict[str, NDArray[np.float64]]:
        """For each observable, its values as [configuration][point]."""
        return {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}
