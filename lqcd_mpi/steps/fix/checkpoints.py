"""The checkpoint of a fixing. Collective, or for one time slice within its team.

The file says which run it is, and holds the state. Where each time slice has its own, they are
files of the same kind, in a directory beside it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError, UnusableCheckpoint
from lqcd_mpi.fields import scidac_checksum
from lqcd_mpi.fields.comparisons import checkpoint_difference
from lqcd_mpi.io.atomic import new_file, prepare_directory, remove
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX, holds_work, reading_checkpoint, slices_beside
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.header import Contents
from lqcd_mpi.lattice import Field, Lattice, Links, Margins, Windows
from lqcd_mpi.lattice.links import rotate
from lqcd_mpi.steps.fix.settings import Fixing
from lqcd_mpi.steps.fix.state import COUNTS, FIELDS, TABLES, LazyParts, Parts, State


def _write(path: Path, windows: Windows, parts: LazyParts, identity: dict[str, Any]) -> None:
    fields, tables, numbers = parts
    with new_file(windows.ranks, path) as partial:
        writer = hdf5.Writer(partial, windows, list(fields), tables)
        for name, make in fields.items():
            writer.add(windows.at(range(windows.extents[3])), {name: [make()]})
        writer.finish({**identity, **numbers})


def _read(path: Path, windows: Windows, identity: dict[str, Any]) -> Parts:
    """Reads and verifies a checkpoint.

    The fields that it gives are only those of the last window.
    """

    def front() -> tuple[dict[str, Any], Contents]:
        if problem := checkpoint_difference(stored := hdf5.read_attributes(path), identity):
            raise InputError(f"it {problem}")
        return stored, hdf5.read_contents(path, windows.extents)

    ranks, fields = windows.ranks, dict[str, Field]()
    with reading_checkpoint(path):
        stored, contents = ranks.on_root(front)
        if "links" in contents.fields:
            raise InputError("it is not a checkpoint of fix")
        running = {name: scidac_checksum() for name in contents.fields}
        with ranks.together():
            for window in windows.of_own_team(Margins(0, 0)):
                fields = {n: hdf5.read_field(path, n, window, running[n])[0] for n in running}
        computed = {name: checksum.total(ranks) for name, checksum in running.items()}
        if damaged := contents.mismatched(computed) + contents.damaged:
            raise InputError(f"wrong checksum in /{damaged[0]}")
    return fields, contents.tables, stored


def save_state(path: Path, state: State, fixing: Fixing, **more: int) -> None:
    transform = state.current or state.frame or state.best
    assert transform
    _write(
        path, Windows.whole(transform.lattice), state.parts(), fixing.checkpoint_parameters() | more
    )


def load_state(path: Path, lattice: Lattice, fixing: Fixing, **more: int) -> State:
    """The solver's state in a checkpoint, or a fresh state if there is no checkpoint."""
    if not lattice.ranks.on_root(lambda: holds_work(path)):
        return State()
    parts = _read(path, Windows.whole(lattice), fixing.checkpoint_parameters() | more)
    return State.of(parts, fixing.couplings.g**2)


class SliceCheckpoints:
    """A head file, and a checkpoint for each time slice.

    `told` is the last count of iterations that the stored run gave to its callback.
    """

    def __init__(self, path: Path, windows: Windows, fixing: Fixing) -> None:
        self._path, self._windows, self._fixing = path, windows, fixing
        self._head: Parts = {}, {}, {}
        self._on_disk: dict[int, tuple[int, int]] = {}
        if windows.ranks.on_root(lambda: holds_work(path)):
            self._head = _read(path, windows, fixing.checkpoint_parameters())
        elif not windows.ranks.on_root(path.exists):
            windows.ranks.on_root(lambda: remove(slices_beside(path)))
        _, tables, stored = self._head
        self.is_begun, self.told = bool(stored), stored.get("told", len(tables.get("history", ())))

    def write_head(self, told: int = 0) -> None:
        """Writes the head file.

        It replaces one of an earlier release, and so any states in that.
        """
        _write(
            self._path,
            self._windows,
            ({}, {}, {"told": told}),
            self._fixing.checkpoint_parameters(),
        )

    def _file_of(self, time: int) -> Path:
        return slices_beside(self._path) / f"t{time:04}{CHECKPOINT_SUFFIX}"

    def save(self, time: int, state: State) -> None:
        """Writes a slice's state, unless its file has that already."""
        if state.history and self._on_disk.get(time) != state.reach:
            self._windows.teams.own.on_root(lambda: prepare_directory(slices_beside(self._path)))
            save_state(self._file_of(time), state, self._fixing, slice=time)
            self._on_disk[time] = state.reach

    def load(self, time: int, links_at: Callable[[int], Links]) -> State:
        lattice, path, state = self._windows.slice_at(time).lattice, self._file_of(time), State()
        try:
            state = load_state(path, lattice, self._fixing, slice=time)
        except UnusableCheckpoint:
            lattice.ranks.warn(f"{path} cannot be used, so that slice is fixed again")
        self._on_disk[time] = state.reach
        if state.history or "history" not in self._head[1]:
            return state
        return self._from_head(time, links_at(time))

    def _from_head(self, time: int, links: Links) -> State:
        """A slice's state from the head file, where earlier releases kept all the states."""
        (_, tables, stored), g2 = self._head, self._fixing.couplings.g**2
        names = list(hdf5.read_contents(self._path, self._windows.extents).fields)
        if is_by_slice := "slices" in tables:
            numbers = dict(zip((*COUNTS, *FIELDS), map(int, tables["slices"][time]), strict=True))
            tables = {name: tables[name][tables[name][:, 0] == time, 1:] for name in TABLES}
            stored, names = {**stored, **numbers}, [name for name in FIELDS if numbers[name]]
        window = self._windows.slice_at(time)
        fields = {name: hdf5.read_field(self._path, name, window)[0] for name in names}
        state = State.of((fields, tables, stored), g2)
        if state.best and not is_by_slice:
            # The whole lattice's functional says nothing of how this slice's copies compare.
            rotated = rotate(links, state.best, [link.copy() for link in links])
            value, theta = self._fixing.fix.gauge.condition(rotated, None, self._fixing.geometry)
            state.copies[state.best_copy] = value / g2, theta
        return state
