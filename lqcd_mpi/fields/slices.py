"""Access to either form of a configuration, one time slice at a time.

Each team of ranks answers for a run of times. Whatever it must keep of them goes on a shelf.
"""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqcd_mpi.errors import about, as_input_error
from lqcd_mpi.fields.streamed_field import StreamedField
from lqcd_mpi.lattice import Field, Kind, Lattice, Links, Windows, cut_slice
from lqcd_mpi.parallel import Ranks


@dataclass(frozen=True)
class TimeSlices:
    """A configuration's links, slice by slice.

    `link_at(time, mu)` is collective within a team, and takes that team's own times only.
    """

    windows: Windows
    link_at: Callable[[int, int], Field]
    is_streamed: bool = False

    @staticmethod
    def of_links(links: Links) -> TimeSlices:
        """The slices of links that are in memory. Collective."""
        windows = Windows.within(links[0].lattice)
        thin = windows.slice_at(0).lattice
        return TimeSlices(windows, lambda time, mu: cut_slice(links[mu], time, thin))

    @staticmethod
    def of_stream(stream: StreamedField) -> TimeSlices:
        @functools.lru_cache(maxsize=1)
        def links_at(time: int) -> Links:
            return stream.load(stream.windows.slice_at(time)).links

        return TimeSlices(stream.windows, lambda time, mu: links_at(time)[mu], is_streamed=True)

    def spatial_links_at(self, time: int) -> Links:
        return [self.link_at(time, mu) for mu in range(3)]

    @property
    def lattice(self) -> Lattice:
        """The lattice of one time slice."""
        return self.windows.slice_at(0).lattice

    @property
    def length(self) -> int:
        return self.windows.extents[3]

    @property
    def own_times(self) -> range:
        return self.windows.times_of(self.windows.teams.place)

    @functools.cached_property
    def across(self) -> Ranks:
        """One rank of each team, in order: those that hold the same part of space. Collective."""
        teams = self.windows.teams
        renumbered = teams.everyone.renumbered(teams.own.rank * teams.number + teams.place)
        return renumbered.split(teams.number)

    def from_later_team(self, first: Field | None) -> Field | None:
        """Hands on a field of the first own time, and gets that of the time after the last one."""
        teams, earlier = self.across, (self.own_times.start - 1) % self.length
        if teams.size == 1:
            return first
        values = first.to_host() if first else None
        sent = [values if earlier in self.windows.times_of(n) else None for n in range(teams.size)]
        received = next((x for x in teams.exchange(sent) if x is not None), None)
        if first is None or received is None:
            return None
        return Field.from_host(self.lattice, first.kind, received)

    @contextmanager
    def shelf(self) -> Iterator[Shelf]:
        """A place to keep things: in memory, or in TMPDIR if the configuration is streamed."""
        with self.windows.ranks.together():
            shelf = Shelf(self.lattice, self.is_streamed)
        try:
            yield shelf
        finally:
            shelf.close()


class Shelf:
    """Keeps fields or arrays by key.

    A key keeps its size. Its methods are collective within a team.
    """

    def __init__(self, lattice: Lattice, is_on_disk: bool) -> None:
        self._lattice, self._held = lattice, dict[Hashable, Any]()
        self._places, self._kinds = dict[Hashable, int](), dict[Hashable, Kind]()
        self._file = tempfile.TemporaryFile(prefix="lqcd_mpi-") if is_on_disk else None  # noqa: SIM115

    def put(self, key: Hashable, item: Field | np.ndarray) -> None:
        if not self._file:
            self._held[key] = item
            return
        if isinstance(item, Field):
            self._kinds[key], item = item.kind, item.to_host()
        scratch = f"scratch space in {tempfile.gettempdir()} (TMPDIR)"
        with self._lattice.ranks.together(), about(scratch):
            try:
                self._file.seek(self._places.setdefault(key, self._file.seek(0, 2)))
                np.save(self._file, item)
                self._file.flush()
            except OSError as error:
                raise as_input_error(error) from None

    def get(self, key: Hashable) -> Any:
        """The field or the array that was put there."""
        if not self._file:
            return self._held[key]
        self._file.seek(self._places[key])
        values, kind = np.load(self._file), self._kinds.get(key)
        return Field.from_host(self._lattice, kind, values) if kind else values

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
