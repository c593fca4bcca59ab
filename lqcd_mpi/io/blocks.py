"""Moves each rank's own records between fields and a file, a piece at a time. Collective."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Checksum, Piece, StreamedField
from lqcd_mpi.fields.checksums import Bytes, Numbers
from lqcd_mpi.io.atomic import reserve
from lqcd_mpi.io.header import Header
from lqcd_mpi.lattice import MATRIX, Columns, Field, Links, Part, Window
from lqcd_mpi.lattice.field import put_sites, take_sites
from lqcd_mpi.lattice.links import completed
from lqcd_mpi.parallel.ranks import seek_runs

# Far below the 2 GiB that MPI's counts can hold, and small beside the fields.
PIECE_BYTES = 2**23


@dataclass(frozen=True)
class Records:
    """This rank's records: their ascending `numbers` in the file, and their `sites` in the block.

    A record holds `reals` numbers of each of `fields`.
    """

    fields: Sequence[Field]
    offset: int
    dtype: np.dtype[Any]
    reals: int
    numbers: Numbers
    sites: Numbers

    @staticmethod
    def in_site_order(
        fields: Sequence[Field], part: Part, offset: int, dtype: np.dtype[Any], rows: int = 3
    ) -> "Records":
        numbers = fields[0].lattice.site_numbers(part.box)
        return Records(fields, offset, dtype, 6 * rows, numbers, part.sites)

    @property
    def size(self) -> int:
        return len(self.fields) * self.reals * self.dtype.itemsize

    def pieces(self, count: int | None = None) -> Iterator[slice]:
        """Cuts `count` records into pieces of bounded size.

        Those beyond this rank's own are empty.
        """
        step = max(1, PIECE_BYTES // self.size)
        return (slice(start, start + step) for start in range(0, count or len(self.numbers), step))

    def runs(self, piece: slice) -> tuple[Numbers, Numbers]:
        """The starts and lengths, in bytes, of the piece's unbroken runs."""
        numbers = self.numbers[piece]
        firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
        lengths = np.diff(firsts, append=len(numbers))
        return self.offset + numbers[firsts] * self.size, lengths * self.size

    def decode(self, piece: slice, raw: Bytes, checksums: Sequence[Checksum]) -> None:
        values = raw.view(self.dtype).reshape(len(raw), len(self.fields), self.reals)
        put_sites(self.fields, self.sites[piece], values)
        self._check(piece, raw, checksums)

    def encode(self, piece: slice, checksums: Sequence[Checksum]) -> Bytes:
        """The bytes of a piece of whole fields, which are also added to the checksums."""
        values = take_sites(self.fields, self.sites[piece], self.dtype)
        raw = values.view(np.uint8).reshape(-1, self.size)
        self._check(piece, raw, checksums)
        return raw

    def _check(self, piece: slice, raw: Bytes, checksums: Sequence[Checksum]) -> None:
        """Adds to the checksums a piece that the fields hold, and that has these bytes."""
        numbers, sites = self.numbers[piece], self.sites[piece]
        for checksum in checksums:
            if self.fields[0].lattice.backend.is_apart:
                checksum.add_sites(numbers, self.fields, sites, self.reals, self.dtype)
            else:
                checksum.add(numbers, raw)


def fill(path: Path, records: Records, *checksums: Checksum) -> None:
    """Reads this rank's records from the file.

    Not collective. It avoids MPI-IO, which may leave lock files beside the user's inputs.
    """
    with path.open("rb") as file:
        for piece in records.pieces():
            starts, lengths = records.runs(piece)
            raw = np.empty(lengths.sum(), np.uint8)
            for run in seek_runs(file, starts, lengths, raw):
                if file.readinto(run) != len(run):
                    raise InputError("the file ended early")
            records.decode(piece, raw.reshape(-1, records.size), checksums)


def read_records(
    path: Path, window: Window, records_of: Callable[[Part], Records], *checksums: Checksum
) -> None:
    """Fill the fields, and add the window's own slices to the checksums."""
    with window.lattice.ranks.together():
        for part in window.parts():
            fill(path, records_of(part), *checksums * part.is_own)


def write_records(path: Path, records: Records, *checksums: Checksum) -> None:
    """Writes the records into a file that exists already."""
    ranks = records.fields[0].lattice.ranks
    most = max(ranks.gather(len(records.numbers)))
    with ranks.writing(path) as write:
        for piece in records.pieces(most):
            starts, lengths = records.runs(piece)
            write(starts, lengths, records.encode(piece, checksums).ravel())
            if len(starts) == 1:
                _release_cache(path, starts[0] + lengths[0])


def _release_cache(path: Path, end: int) -> None:
    """A hint that starts the disk on what was just written, and frees what it has finished.

    The next piece then reuses those pages of the system's cache, which is quicker than new ones.
    """
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, end, os.POSIX_FADV_DONTNEED)


def read_in_site_order(
    path: Path, header: Header, window: Window, *checksums: Checksum
) -> list[Field]:
    """Reads links that are stored as [t][z][y][x][mu][row][column][re, im]."""
    links = [Field(window.lattice, MATRIX) for _ in range(header.matrices)]

    def records_of(part: Part) -> Records:
        return Records.in_site_order(links, part, header.offset, header.dtype, header.rows)

    read_records(path, window, records_of, *checksums)
    return [completed(link, out=link) for link in links] if header.rows == 2 else links


def write_in_site_order(
    path: Path,
    stream: StreamedField,
    field: str,
    offset: int,
    dtype: np.dtype[Any],
    *checksums: Checksum,
    measure: Callable[[Links], Columns] = lambda _links: {},
) -> Columns:
    """Writes the stream's "links" or "transform", site by site.

    Returns what `measure` finds of them on the way.
    """
    header = Header("", stream.windows.extents, dtype, matrices=4 if field == "links" else 1)
    stream.windows.ranks.on_root(lambda: reserve(path, offset + header.data_bytes))

    def put(piece: Piece) -> Columns:
        fields = piece.links if field == "links" else [piece.extras[field]]
        part = piece.window.own_part()
        write_records(path, Records.in_site_order(fields, part, offset, dtype), *checksums)
        return measure(fields)

    return stream.scan(put)
