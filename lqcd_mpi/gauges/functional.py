"""What the gauges' functionals share: read-only links in two precisions, and scratch fields."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lqcd_mpi.lattice import Field, Links, incoming_links
from lqcd_mpi.lattice.halo import Exchange
from lqcd_mpi.lattice.kernel import Launch
from lqcd_mpi.lattice.links import has_open_ends, in_single_precision, rotate


class Functional:
    """The links stay as they are; a solver changes only G. Making one is collective."""

    damps_on_rise = False
    start_key = 0

    def __init__(self, links: Links) -> None:
        self.lattice = links[0].lattice
        self.rounding_scale = 24.0 * self.lattice.volume
        self._links, self.is_open = links, has_open_ends(links)
        Exchange(incoming_links(links)).finish()
        self._single: dict[Field, Field] = {}
        self._scratch: dict[str, Field] = {}
        self.launches: dict[tuple[Any, ...], Launch] = {}

    def head_start(self, transform: Field) -> int:
        return 0

    def keep(self, key: tuple[Any, ...], launch: Launch) -> None:
        """`key` starts with its G. Two are kept: a descent has two of G, a sweep two halves."""
        recent = [*self.launches.items()][-1:]
        self.launches = {old: one for old, one in recent if old[0].dtype == key[0].dtype}
        self.launches[key] = launch

    def like(self, transform: Field, field: Field) -> Field:
        """A read-only field, in the precision of `transform`."""
        if transform.dtype == np.float64:
            self._single.clear()
            return field
        if field not in self._single:
            self._single[field] = field.copy(np.float32)
        return self._single[field]

    def links_like(self, transform: Field) -> Links:
        if transform.dtype == np.float32 and self._links[0] not in self._single:
            self._single.update(zip(self._links, in_single_precision(self._links), strict=True))
        return [self.like(transform, link) for link in self._links]

    def links_in_frame(self, transform: Field) -> Links:
        """U^G in single precision. It takes the memory of the plain copies."""
        single = transform.copy(np.float32)
        links = self.links_like(single)
        self._single.clear()
        self.launches.clear()
        Exchange(incoming_links(rotate(links, single, links))).finish()
        return links

    def scratch(self, name: str, reals: int, dtype: DTypeLike) -> Field:
        if name not in self._scratch or self._scratch[name].dtype != dtype:
            self._scratch[name] = Field(self.lattice, reals, dtype)
        return self._scratch[name]
