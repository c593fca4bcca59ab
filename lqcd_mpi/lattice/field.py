"""A field: values of one kind at every site, in memory that only its back end can read.

Nothing here communicates. But a change makes a field's ghosts stale, and all ranks must agree on
that: so whatever changes a field must be called on all of them, if only with no sites.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lqcd_mpi.backends.backend import Route, Storage
from lqcd_mpi.errors import InputError
from lqcd_mpi.lattice.distributed import Lattice
from lqcd_mpi.sites.arguments import Addressed
from lqcd_mpi.sites.kinds import Kind

# A direction, and the side (+1 or -1) whose ghosts are meant.
Face: TypeAlias = tuple[int, int]


class Field(Addressed):
    """A field, which starts as zero. `fresh_ghosts` names the ghosts that are up to date."""

    def __init__(
        self, lattice: Lattice, kind: Kind, dtype: DTypeLike = float, storage: Storage | None = None
    ) -> None:
        self.lattice, self.kind, self.dtype = lattice, kind, np.dtype(dtype)
        self.storage = storage or lattice.backend.zeros(kind, self.dtype)[0]
        self.description = "field", kind, self.dtype.itemsize
        self.addresses = (self.storage.address,)
        self.fresh_ghosts: set[Face] = set()
        self.routes: dict[tuple[int, int, bool], Route] = {}
        self.transfers: dict[tuple[frozenset[Face], bool], Any] = {}

    @staticmethod
    def several(count: int, lattice: Lattice, kind: Kind, dtype: DTypeLike) -> list[Field]:
        """Fields that will be used together, and are laid out for that."""
        each = lattice.backend.zeros(kind, np.dtype(dtype), count)
        return [Field(lattice, kind, dtype, storage) for storage in each]

    @staticmethod
    def from_host(lattice: Lattice, kind: Kind, values: np.ndarray) -> Field:
        """The inverse of `to_host`."""
        field = Field(lattice, kind, values.dtype)
        lattice.backend.from_host(field, values)
        return field

    def to_host(self) -> np.ndarray:
        """A copy of this rank's values as [slot][real][lane]. `layout.coordinates` places them."""
        return self.lattice.backend.to_host(self)

    def copy(self, dtype: DTypeLike | None = None, kind: Kind | None = None) -> Field:
        """A copy, perhaps in another precision, or as a `kind` that keeps only the first reals."""
        other = Field(self.lattice, kind or self.kind, self.dtype if dtype is None else dtype)
        other.assign(self)
        return other

    def assign(self, source: Field) -> None:
        """Takes the values of a field of any precision."""
        require_one_device([self, source])
        self.lattice.backend.copy(self, source)
        self.note_change()

    def fill(self, reals: Sequence[float]) -> None:
        """Gives every site these values."""
        self.lattice.backend.fill(self, reals)
        self.note_change()

    def clear(self) -> None:
        self.fill([0.0] * self.kind.reals)

    def note_change(self) -> None:
        """Makes the ghosts stale. A rank must call this when only other ranks change the field."""
        self.fresh_ghosts.clear()


# U_mu for mu = x, y, z, t.
Links: TypeAlias = Sequence[Field]


def require_one_device(fields: Sequence[Field]) -> None:
    """Refuses fields of different devices, since neither could reach the other's memory."""
    if len({type(field.lattice.backend) for field in fields}) > 1:
        raise InputError("these configurations are on different devices: load them on the same one")


def put_sites(fields: Sequence[Field], sites: NDArray[np.int64], values: np.ndarray) -> None:
    """Sets distinct `sites`, numbered within the block, from values[site][field][first reals].

    The fields are alike in kind and precision.
    """
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    fields[0].lattice.backend.scatter(fields, sites, values)
    for field in fields:
        field.note_change()


def take_sites(
    fields: Sequence[Field],
    sites: NDArray[np.int64],
    dtype: DTypeLike = np.float64,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """The inverse of `put_sites`. `dtype` may be of either precision and byte order."""
    out = np.empty((len(sites), len(fields), fields[0].kind.reals), dtype) if out is None else out
    fields[0].lattice.backend.gather(fields, sites, out)
    return out


def put_sites_on_card(fields: Sequence[Field], sites: NDArray[np.int64], values: Any) -> None:
    """As `put_sites`, from a CuPy array of doubles in one piece."""
    fields[0].lattice.backend.move_on_device(fields, sites, values.data.ptr, inward=True)
    for field in fields:
        field.note_change()


def take_sites_on_card(fields: Sequence[Field], sites: NDArray[np.int64], out: Any) -> None:
    """The inverse of `put_sites_on_card`."""
    fields[0].lattice.backend.move_on_device(fields, sites, out.data.ptr, inward=False)


def copy_sites(
    target: Field, sites: NDArray[np.int64], source: Field, source_sites: NDArray[np.int64]
) -> None:
    """Sets distinct `sites` from those of a field of the same kind, on any lattice."""
    require_one_device([target, source])
    target.lattice.backend.copy_sites(target, sites, source.lattice.backend, source, source_sites)
    target.note_change()
