"""The states of all time slices, on disk.

The checkpoint file says which run it is. A fixing in memory keeps all its states there too, and the
first release one state for the whole lattice. A streamed run puts a file for each slice beside it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.state import COUNTS, FIELDS, REMEDY, TABLES, State, attributes_of
from lqcd_mpi.io.atomic import new_file, prepare_directory, remove
from lqcd_mpi.io.checksums import scidac_checksum
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.header import Contents
from lqcd_mpi.io.runs import CHECKPOINT_SUFFIX, slices_beside
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import completed, rotate
from lqcd_mpi.lattice.windows import Margins, Window, Windows, paste_slice
from lqcd_mpi.su3.matrix import TWO_ROW_REALS


class SliceCheckpoints:
    """Making one is collective; methods that take a time are collective within a team.

    `told` is the last count of iterations that the stored run gave to its callback.
    """

    def __init__(
        self, path: Path, identity: Mapping[str, Any], windows: Windows, settings: Settings
    ) -> None:
        self._path, self._identity, self._windows = path, identity, windows
        self._settings, self._ranks = settings, windows.ranks
        self._stored: dict[str, Any] = {}
        self._contents = Contents()
        if self._ranks.on_root(path.exists):
            self._stored = self._ranks.on_root(lambda: attributes_of(path, identity))
            with about(f"{path} ({REMEDY})"):
                self._contents = self._ranks.on_root(
                    lambda: hdf5.read_contents(path, windows.extents)
                )
                self._verify()
        self.told: int = self._stored.get("told", len(self._contents.tables.get("history", ())))

    def _verify(self) -> None:
        running = {name: scidac_checksum() for name in self._contents.fields}
        with self._ranks.together():
            for window in self._windows.of_own_team(Margins(0, 0)):
                for name, checksum in running.items():
                    hdf5.read_field(self._path, name, window, checksum)
        if damage := self._contents.damage({n: c.total(self._ranks) for n, c in running.items()}):
            raise InputError(damage)

    def begin_streaming(self) -> None:
        """Collective."""
        if not self._stored:
            self._ranks.on_root(lambda: remove(slices_beside(self._path)))
            with new_file(self._ranks, self._path) as partial:
                hdf5.Writer(partial, self._windows, [], {}).finish(self._identity)
        self._ranks.on_root(lambda: prepare_directory(slices_beside(self._path)))

    def _file_of(self, time: int) -> Path:
        return slices_beside(self._path) / f"t{time:04}{CHECKPOINT_SUFFIX}"

    def save(self, time: int, state: State) -> None:
        state.save(self._file_of(time), {**self._identity, "slice": time})

    def own_state(self, time: int) -> State:
        """From the slice's own file; a fresh state if it has none."""
        lattice = self._windows.slice_at(time).lattice
        return State.load(self._file_of(time), {**self._identity, "slice": time}, lattice)

    def common_state(self, time: int, links: Links) -> State:
        """From the checkpoint file. `links` are the slice's spatial ones."""
        tables, stored, names = self._contents.tables, self._stored, list(self._contents.fields)
        if "slices" in tables:
            rows = {name: tables[name][tables[name][:, 0] == time, 1:] for name in TABLES}
            numbers = dict(zip((*COUNTS, *FIELDS), map(int, tables["slices"][time]), strict=True))
            tables, stored, names = rows, stored | numbers, [n for n in FIELDS if numbers[n]]
        if not names:
            return State()
        window = self._windows.slice_at(time)
        fields = {name: hdf5.read_field(self._path, name, window)[0] for name in names}
        state = State.of(fields, tables, stored, self._settings.tol)
        if state.best and "slices" not in self._contents.tables:
            # The whole lattice's functional says nothing of how this slice's copies compare.
            rotated = rotate(links, state.best, [link.copy() for link in links])
            value, theta = self._settings.definition.condition(rotated, None)
            state.copies[state.best_copy] = value / self._settings.g**2, theta
        return state

    def save_all(self, lattice: Lattice, states: Mapping[int, State], told: int) -> None:
        """In the checkpoint file. Each team gives the `states` of its times. Collective."""
        own = [
            (
                [getattr(state, n) for n in COUNTS] + [bool(getattr(state, n)) for n in FIELDS],
                *([(time, *row) for row in getattr(state, name)] for name in TABLES),
            )
            for time, state in states.items()
        ]
        numbers, *rows = zip(*self._windows.teams.collect(own), strict=True)
        tables = {"slices": np.array(numbers, float)}
        for name, parts in zip(TABLES, rows, strict=True):
            tables[name] = np.reshape([row for part in parts for row in part], (-1, 3))
        names = [
            n
            for n, used in zip(FIELDS, tables["slices"].T[len(COUNTS) :], strict=True)
            if used.any()
        ]
        with new_file(self._ranks, self._path) as partial:
            writer = hdf5.Writer(partial, Windows.whole(lattice), names, tables)
            for name in names:
                field = Field(lattice, TWO_ROW_REALS)
                for time, state in states.items():
                    if part := getattr(state, name):
                        paste_slice(field, time, part)
                writer.add(Window.whole(lattice), {name: [completed(field)]})
            writer.finish({**self._identity, "told": told})
