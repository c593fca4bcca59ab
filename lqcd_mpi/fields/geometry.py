"""The shape of a configuration's lattice: its extents, spacings, boundary and order of axes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from lqcd_mpi.checks import one_of, real_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.provenance import Facts
from lqcd_mpi.fields.survey import OPEN, PERIODIC
from lqcd_mpi.lattice.axes import AXES, exchanged
from lqcd_mpi.parallel import Extents

# Beyond this, single precision would lose the lighter directions.
_MOST_ANISOTROPY = 20


def checked_anisotropy(value: float, name: str = "anisotropy") -> float:
    """a_s / a_t as a float. Refuses a ratio that the solvers cannot work with."""
    if not 1 / _MOST_ANISOTROPY <= real_number(value, name) <= _MOST_ANISOTROPY:
        bound = f"within a factor {_MOST_ANISOTROPY} of 1"
        raise InputError(f"{name} is a_s / a_t, {bound}, not {value:g}")
    return float(value)


def chosen_in(facts: Facts) -> dict[str, Any]:
    """The two things that a user chooses of a geometry, checked, and with their defaults."""
    ratio, axis = facts.get("anisotropy") or 1.0, facts.get("axis") or "t"
    return {"anisotropy": checked_anisotropy(ratio), "axis": one_of(axis, "axis", AXES)}


@dataclass(frozen=True)
class Geometry:
    """Lengths are in units of the spatial spacing a_s.

    anisotropy: a_s / a_t.
    axis: the direction across which Coulomb gauge cuts its slices.
    is_turned: the links have had that axis exchanged with t. `extents` and `weights` follow them.
    """

    extents: Extents
    boundary: str = PERIODIC
    anisotropy: float = 1.0
    axis: str = "t"
    is_turned: bool = False

    @staticmethod
    def of_facts(facts: Facts) -> Geometry:
        """The inverse of `facts`."""
        return Geometry(tuple(facts["lattice"]), facts["boundary"]).choosing(facts)

    def facts(self) -> dict[str, Any]:
        """The geometry under the keys of results.json."""
        chosen = {"anisotropy": self.anisotropy, "axis": self.axis}
        return chosen | {"lattice": self.extents, "boundary": self.boundary}

    def choosing(self, facts: Facts) -> Geometry:
        """This lattice, with the spacings and axis of a user's options or a step's parameters."""
        return replace(self, **chosen_in(facts))

    @property
    def is_open(self) -> bool:
        return self.boundary == OPEN

    @property
    def bulk(self) -> slice:
        """The times to average over: all, or between open ends their middle half."""
        margin = self.extents[3] // 4 if self.is_open else 0
        return slice(margin, self.extents[3] - margin)

    @property
    def is_isotropic(self) -> bool:
        return self.anisotropy == 1

    @property
    def has_isotropic_slices(self) -> bool:
        """Whether the three directions other than `axis` have one spacing."""
        return self.is_isotropic or self.axis == "t"

    @property
    def weights(self) -> tuple[float, ...]:
        """One over the squared spacing of each direction, which weighs its links in dA and p^2."""
        weights = 1.0, 1.0, 1.0, self.anisotropy**2
        return exchanged(weights, AXES.index(self.axis)) if self.is_turned else weights

    @property
    def site_density(self) -> float:
        """The sites in a unit of volume."""
        return self.anisotropy

    @property
    def slice_density(self) -> float:
        """The slices in a unit of length along `axis`."""
        return self.anisotropy if self.axis == "t" else 1.0

    @property
    def slice_direction(self) -> int:
        """The index mu that `axis` has in the links."""
        return 3 if self.is_turned else AXES.index(self.axis)

    def turned(self) -> Geometry:
        """The geometry once `axis` is exchanged with t, so that its slices are time slices."""
        return replace(self, extents=exchanged(self.extents, self.slice_direction), is_turned=True)
