"""Moves each rank's own records between fields and a file, a piece at a time. Collective."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.checksums import Bytes, Checksum, Numbers, scidac_checksum
from lqcd_mpi.io.header import Header
from lqcd_mpi.lattice.field import Field, put_sites, take_sites
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import completed, empty_links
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
        fields: Sequence[Field], offset: int, dtype: np.dtype[Any], rows: int = 3
    ) -> "Records":
        numbers = fields[0].lattice.site_numbers()
        return Records(fields, offset, dtype, 6 * rows, numbers, np.arange(len(numbers)))

    @property
    def size(self) -> int:
        return len(self.fields) * self.reals * self.dtype.itemsize

    def pieces(self) -> Iterator[slice]:
        """As many on every rank; the last ones may be empty."""
        step = max(1, PIECE_BYTES // self.size)
        most = max(self.fields[0].lattice.ranks.gather(len(self.numbers)))
        return (slice(start, start + step) for start in range(0, most, step))

    def runs(self, piece: slice) -> tuple[Numbers, Numbers]:
        """The starts and lengths, in bytes, of the piece's unbroken runs."""
        numbers = self.numbers[piece]
        firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
        lengths = np.diff(firsts, append=len(numbers))
        return self.offset + numbers[firsts] * self.size, lengths * self.size

    def decode(self, piece: slice, raw: Bytes, checksums: Sequence[Checksum]) -> None:
        for checksum in checksums:
            checksum.add(self.numbers[piece], raw)
        values = raw.view(self.dtype).reshape(len(raw), len(self.fields), self.reals)
        with np.errstate(invalid="ignore"):  # Values that are not finite are reported later.
            put_sites(self.fields, self.sites[piece], values)

    def encode(self, piece: slice, checksums: Sequence[Checksum]) -> Bytes:
        values = take_sites(self.fields, self.sites[piece])[..., : self.reals]
        raw = np.ascontiguousarray(values, self.dtype).view(np.uint8).reshape(-1, self.size)
        for checksum in checksums:
            checksum.add(self.numbers[piece], raw)
        return raw


def read_records(path: Path, records: Records, *checksums: Checksum) -> int:
    """Fill the fields and the checksums. Returns the SciDAC checksum, which identifies the data."""
    ranks, digest = records.fields[0].lattice.ranks, scidac_checksum()
    pieces = records.pieces()
    # Not by MPI-IO, which may leave lock files beside the user's inputs.
    with ranks.together(), path.open("rb") as file:
        for piece in pieces:
            starts, lengths = records.runs(piece)
            raw = np.empty(lengths.sum(), np.uint8)
            for run in seek_runs(file, starts, lengths, raw):
                if file.readinto(run) != len(run):
                    raise InputError("the file ended early")
            records.decode(piece, raw.reshape(-1, records.size), [digest, *checksums])
    return digest.total(ranks)


def write_records(path: Path, records: Records, *checksums: Checksum) -> None:
    """Into a file that exists."""
    with records.fields[0].lattice.ranks.writing(path) as write:
        for piece in records.pieces():
            starts, lengths = records.runs(piece)
            write(starts, lengths, records.encode(piece, checksums).ravel())
            if len(starts) == 1:
                _start_writeback(path, starts[0], lengths[0])


def _start_writeback(path: Path, start: int, length: int) -> None:
    """A hint that lets the disk work while the next piece is prepared."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), start, length, os.POSIX_FADV_DONTNEED)


def read_in_site_order(
    path: Path, header: Header, lattice: Lattice, *checksums: Checksum
) -> tuple[list[Field], int]:
    """Links stored as [t][z][y][x][mu][row][column][re, im], and their SciDAC checksum."""
    links = empty_links(lattice)
    records = Records.in_site_order(links, header.offset, header.dtype, header.rows)
    digest = read_records(path, records, *checksums)
    if header.rows == 2:
        links = [completed(link, out=link) for link in links]
    return links, digest


def checksum_of(fields: Sequence[Field]) -> int:
    """The checksum that whole matrices would have in an HDF5 file."""
    records, checksum = Records.in_site_order(fields, 0, np.dtype("<f8")), scidac_checksum()
    for piece in records.pieces():
        records.encode(piece, [checksum])
    return checksum.total(fields[0].lattice.ranks)
