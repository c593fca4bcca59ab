"""The processes of a run. This class is one process alone, and needs no MPI library.

Unless it says otherwise, a method is collective: all ranks must call it together.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NoReturn, TypeAlias, TypeVar

import numpy as np

from lqcd_mpi.errors import InputError, StopRequested, as_input_error, warn

T = TypeVar("T")
DEVICE_SWITCH = "LQCD_MPI_DEVICE"

# Writes this rank's runs of bytes: their ascending starts, their lengths, and all their content.
WriteRuns: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


def seek_runs(
    file: BinaryIO, starts: np.ndarray, lengths: np.ndarray, content: np.ndarray
) -> Iterator[memoryview]:
    """For each run of bytes, seeks `file` to its start and yields its part of `content`."""
    for start, length, end in zip(starts, lengths, np.cumsum(lengths), strict=True):
        file.seek(start)
        yield content[end - length : end].data


class Ranks:
    rank = 0
    size = 1
    ranks_on_node = 1
    rank_on_node = 0
    # This one's place among them in the launcher's order, which `renumbered` does not change.
    launched_place = 0
    comm: Any = None
    # The name of the device that holds their fields, unless the environment is to decide.
    device: str | None = None

    @property
    def device_name(self) -> str:
        """Their own device, or else that of the environment, or else the cpu. Not collective."""
        return self.device or os.environ.get(DEVICE_SWITCH) or "cpu"

    def on_device(self, device: str | None) -> Ranks:
        """The same processes, for fields on that device. Not collective."""
        return self if device == self.device else _twin_of(self, device)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return values

    def maximum(self, values: np.ndarray) -> np.ndarray:
        return values

    def highest(self, number: int) -> int:
        return int(number if self.size == 1 else self.maximum(np.array([float(number)]))[0])

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank. For small things only."""
        return [item]

    def broadcast(self, item: T) -> T:
        return item

    def exchange(self, items: list[T]) -> list[T]:
        """Sends one item to each rank, and returns the item from each rank."""
        return items

    def split(self, size: int) -> Ranks:
        """Divides the ranks into teams of `size` consecutive ones, and returns this rank's team."""
        assert size == self.size
        return self

    def renumbered(self, rank: int) -> Ranks:
        """The same processes in a new order, in which this one has the number `rank`."""
        return self

    def warn(self, message: str) -> None:
        """Issues a warning on rank 0 alone."""
        if self.rank == 0:
            warn(message)

    def abort(self, status: int) -> NoReturn:
        """End all ranks from any one of them. Not collective."""
        sys.exit(status)

    def mpi_io_hints(self, path: Path) -> Any:
        """The MPI-IO hints for writing to an existing file.

        None if MPI-IO is not to be used there.
        """
        return None

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[WriteRuns]:
        """Open a file that exists. Flushing it is left to the caller."""

        def write(starts: np.ndarray, lengths: np.ndarray, content: np.ndarray) -> None:
            for run in seek_runs(file, starts, lengths, content):
                file.write(run)

        # Opened for reading too, an NFS client would write whole pages, over its neighbours' bytes.
        with self.together(), open(os.open(path, os.O_WRONLY), "wb") as file:
            yield write

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A `with` whose InputError on any rank is raised on all; failing that, so is a stop.

        Inside it, no rank may wait for one that can fail.
        """
        own: tuple[type[Exception], str] | None = None
        try:
            yield
        except (InputError, OSError, StopRequested) as error:
            cause = as_input_error(error) if isinstance(error, OSError) else error
            own = type(cause), str(cause)
        if raised := list(filter(None, self.gather(own))):
            kind, message = min(raised, key=lambda one: one[0] is StopRequested)
            raise kind(message)

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone; all ranks get its result or its error."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = action()
        return self.broadcast(result)


@functools.cache
def _twin_of(ranks: Ranks, device: str | None) -> Ranks:
    twin = copy.copy(ranks)
    twin.device = device
    return twin


ALONE = Ranks()
