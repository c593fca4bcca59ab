"""Several ranks, through mpi4py. Importing this module starts MPI."""

import contextlib
import errno
import fcntl
import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from lqcd_mpi.errors import InputError, RunEnded
from lqcd_mpi.parallel.grid import Shift
from lqcd_mpi.parallel.ranks import ALONE, Ranks, T, WriteRuns

_WRAPPED: list["MpiRanks"] = []
_TRANSPOSE_TAG = 8
# Without these, ROMIO locks whatever it writes.
_WRITE_HINTS = MPI.Info.Create({"romio_ds_write": "disable", "romio_cb_write": "enable"})
_NO_ROOM = MPI.ERR_NO_SPACE, MPI.ERR_QUOTA
WORLD_SIZE, IS_OPEN_MPI = MPI.COMM_WORLD.size, MPI.get_vendor()[0] == "Open MPI"


def wrap(comm: MPI.Intracomm | None) -> Ranks:
    comm = MPI.COMM_WORLD if comm is None else comm
    if comm.size == 1:
        return ALONE
    # The same ranks in the same order share one, so a program may make and free any number.
    for ranks in _WRAPPED:
        if comm.Compare(ranks.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return ranks
    _WRAPPED.append(MpiRanks(comm.Dup()))
    return _WRAPPED[-1]


def _has_locks(path: Path) -> bool:
    """Whether the file can be locked. On NFS, ROMIO aborts if not, whatever its hints say."""
    try:
        with path.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


class MpiRanks(Ranks):
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node, self.rank_on_node = node.size, node.rank
        node.Free()
        self.launched_place = sorted(comm.allgather(own := MPI.COMM_WORLD.rank)).index(own)
        self._teams: dict[int, Ranks] = {self.size: self}
        self._sending: list[MPI.Request] = []

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, MPI.SUM)

    def maximum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, MPI.MAX)

    def _reduce(self, values: np.ndarray, operation: MPI.Op) -> np.ndarray:
        result = np.empty(values.shape)
        self.comm.Allreduce(np.ascontiguousarray(values), result, operation)
        return result

    def gather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def broadcast(self, item: T) -> T:
        return self.comm.bcast(item)

    def exchange(self, items: list[T]) -> list[T]:
        return self.comm.alltoall(items)

    def split(self, size: int) -> Ranks:
        if size not in self._teams:
            team = MpiRanks(self.comm.Split(self.rank // size, self.rank)) if size > 1 else Ranks()
            team.ranks_on_node = self.ranks_on_node  # Other teams share its memory.
            self._teams[size] = team
        return self if size == self.size else self._teams[size].on_device(self.device)

    def renumbered(self, rank: int) -> Ranks:
        ranks = wrap(comm := self.comm.Split(0, rank))
        comm.Free()
        ranks.ranks_on_node = self.ranks_on_node
        return ranks.on_device(self.device)

    def send(self, item: object, rank: int) -> None:
        """Sends an item without waiting. Not collective, nor are the next three methods."""
        self._sending.append(self.comm.isend(item, rank))

    def has_mail(self) -> bool:
        return self.comm.iprobe()

    def receive(self) -> tuple[Any, int]:
        """Waits for the next item from any rank, and returns it with its sender."""
        status = MPI.Status()
        return self.comm.recv(status=status), status.source

    def finish_sending(self) -> None:
        MPI.Request.Waitall(self._sending)
        self._sending.clear()

    def abort(self, status: int) -> NoReturn:
        self.comm.Abort(status)
        raise SystemExit(status)

    def mpi_io_hints(self, path: Path) -> MPI.Info | None:
        # ROMIO takes what comes before a colon for a type of file system, and others do not.
        suits = ":" not in str(path) and _has_locks(path)
        return _WRITE_HINTS if all(self.gather(suits)) else None

    def writing(self, path: Path) -> Any:
        return (
            super().writing(path)
            if self.mpi_io_hints(path) is None
            else self._writing_by_mpi_io(path)
        )

    @contextlib.contextmanager
    def _writing_by_mpi_io(self, path: Path) -> Iterator[WriteRuns]:
        def write(starts: np.ndarray, lengths: np.ndarray, content: np.ndarray) -> None:
            runs = (lengths.tolist(), starts.tolist()) if len(starts) else ([1], [0])
            view, status = MPI.BYTE.Create_hindexed(*runs).Commit(), MPI.Status()
            with self.together(), _as_input_error():
                file.Set_view(0, MPI.BYTE, view)
                file.Write_all(content, status)
                view.Free()
                if status.Get_count(MPI.BYTE) != content.size:
                    raise InputError("MPI-IO wrote only part of the data")

        # A collective open that fails on some ranks only can hang: try it alone first.
        with self.together(), path.open("r+b"):
            pass
        with self.together(), _as_input_error():
            file = MPI.File.Open(self.comm, str(path), MPI.MODE_WRONLY, _WRITE_HINTS)
        try:
            yield write
        except InputError:
            file.Close()
            raise
        with self.together(), _as_input_error():
            file.Close()


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        kind = RunEnded if error.Get_error_class() in _NO_ROOM else InputError
        raise kind(f"MPI-IO failed: {error.Get_error_string().splitlines()[0]}") from None


class Torus:
    """A periodic 4D Cartesian communicator. `traffic` counts what this rank sends."""

    def __init__(self, ranks: Ranks, grid: Sequence[int]) -> None:
        # MPI's last dimension varies fastest, as x does in the files.
        self._comm = ranks.comm.Create_cart(grid[::-1], periods=[True] * 4)
        self.position: tuple[int, ...] = tuple(self._comm.coords[::-1])
        self._neighbours = [self._comm.Shift(3 - mu, 1) for mu in range(4)]
        # For each direction, the rank that is so many steps ahead.
        self._ahead = [[self._comm.Shift(3 - mu, n)[1] for n in range(grid[mu])] for mu in range(4)]
        self.traffic: Counter[str] = Counter()

    def prepare(self, shifts: Sequence[Shift]) -> Callable[[], list[MPI.Request]]:
        """Gives a call that starts these messages, as often as it is made."""
        receives, sends, size = [], [], sum(shift.outgoing.nbytes for shift in shifts)
        for mu, side, outgoing, incoming in shifts:
            (destination, source), tag = self._neighbours[mu][::side], 2 * mu + (side > 0)
            receives.append(functools.partial(self._comm.Irecv, incoming, source, tag))
            sends.append(functools.partial(self._comm.Isend, outgoing, destination, tag))
        posts = receives + sends

        def start() -> list[MPI.Request]:
            self.traffic["halo_messages"] += len(shifts)
            self.traffic["halo_bytes"] += size
            return list(map(operator.call, posts))

        return start

    nudge, wait = staticmethod(MPI.Request.Testall), staticmethod(MPI.Request.Waitall)

    def all_to_all(
        self, mu: int, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray]
    ) -> None:
        """Swap one array with each other rank along direction mu. Our own entry is not touched."""
        size, comm = len(self._ahead[mu]), self._comm
        others = [((self.position[mu] + n) % size, self._ahead[mu][n]) for n in range(1, size)]
        self.traffic["transform_messages"] += len(others)
        self.traffic["transform_bytes"] += sum(outgoing[place].nbytes for place, _ in others)
        requests = [comm.Irecv(incoming[place], rank, _TRANSPOSE_TAG) for place, rank in others]
        requests += [comm.Isend(outgoing[place], rank, _TRANSPOSE_TAG) for place, rank in others]
        self.wait(requests)


# Lattices of any extents share it, since MPICH has only 2048 communicators to give.
torus_of = functools.cache(Torus)
