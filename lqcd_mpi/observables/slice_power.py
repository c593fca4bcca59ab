"""The power in the spatial modes of fields of one time slice. Collective within a team."""

from collections.abc import Iterable

import numpy as np

from lqcd_mpi.lattice import ALGEBRA, SCALAR, Field, Lattice
from lqcd_mpi.lattice.kernel import Constant, FieldView, Site, SiteKernel, Sums, field_of
from lqcd_mpi.observables.orbits import Orbits, classes_of_modes
from lqcd_mpi.spectral.modes import bind_to_modes


@field_of(ALGEBRA)
def _eight_reals(x: Site, field: FieldView, first: int) -> Sums:
    """Eight of the field's reals, as many as a transform takes. Zeros fill up the last eight."""
    return [*field.load(x)[first:], *[x.zero] * ALGEBRA.reals]


@SiteKernel
def _add_power(x: Site, modes: FieldView, power: FieldView) -> None:
    power[x] = [power.load(x)[0] + modes.algebra(x).norm2()]


class SlicePower:
    """For fields on the lattice `thin`, of any kind."""

    def __init__(self, orbits: Orbits, thin: Lattice) -> None:
        self._classes, self._count = classes_of_modes(orbits, thin).ravel(), len(orbits.k)
        self._part, self._power = Field(thin, ALGEBRA), Field(thin, SCALAR)
        self._to_modes = bind_to_modes(self._part, directions=3)
        self._add_power = _add_power.bind(self._part, self._power)

    def of(self, fields: Iterable[Field]) -> np.ndarray:
        """This rank's share of the power in each class, summed over the fields."""
        self._power.clear()
        for field in fields:
            for first in range(0, field.kind.reals, ALGEBRA.reals):
                _eight_reals(field, Constant(first), out=self._part)
                self._to_modes()
                self._add_power()
        return np.bincount(self._classes, self._power.to_host().ravel(), self._count)
