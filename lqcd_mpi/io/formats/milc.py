"""The MILC version 5 binary format, in either byte order, with or without a list of sites."""

import math
import struct
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.io import blocks
from lqcd_mpi.io.atomic import reserve, write_at
from lqcd_mpi.io.blocks import Records, read_records, write_records
from lqcd_mpi.io.checksums import milc_checksum
from lqcd_mpi.io.header import Header, Payload
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import empty_links
from lqcd_mpi.parallel.grid import Extents

_MAGIC, _MAGIC_DOUBLE = 20103, 20104
_KINDS = {
    struct.pack(f"{order}i", magic): np.dtype(f"{order}f{size}")
    for order in "<>"
    for magic, size in ((_MAGIC, 4), (_MAGIC_DOUBLE, 8))
}
_FRONT, _FRONT_BYTES, _SUM_BYTES = "5i64si", 88, 8


def recognises(start: bytes) -> bool:
    return start[:4] in _KINDS


def read_header(file: BinaryIO, size: int, _extents: Extents | None) -> Header:
    front = file.read(_FRONT_BYTES)
    if len(front) < _FRONT_BYTES:
        raise InputError("truncated inside the MILC header")
    dtype = _KINDS[front[:4]]
    _, *extents, _, listed = struct.unpack(dtype.str[0] + _FRONT, front)
    header = Header("MILC", tuple(extents), dtype, has_site_list=bool(listed))
    header.offset = _FRONT_BYTES + _SUM_BYTES + (4 * math.prod(extents) if listed else 0)
    header.check_length(size - header.offset, slack=8)
    file.seek(header.offset - _SUM_BYTES)
    sum29, sum31 = struct.unpack(f"{dtype.str[0]}2I", file.read(_SUM_BYTES))
    header.checksum = sum29 << 32 | sum31
    return header


def _follow_site_list(path: Path, header: Header, records: Records) -> Records:
    """Each rank passes through the list, and keeps the entries for its own sites."""
    lattice, own = records.fields[0].lattice, records.numbers
    numbers, sites = [], []
    step = max(1, blocks.PIECE_BYTES // 4)
    with lattice.ranks.together(), path.open("rb") as file:
        file.seek(_FRONT_BYTES)
        for first in range(0, lattice.volume, step):
            count = min(step, lattice.volume - first)
            listed = np.frombuffer(file.read(4 * count), f"{header.dtype.str[0]}i4")
            places = np.searchsorted(own, listed).clip(max=len(own) - 1)
            mine = np.flatnonzero(own[places] == listed)
            numbers.append(first + mine)
            sites.append(places[mine])
        if not np.array_equal(np.sort(np.concatenate(sites)), records.sites):
            raise InputError("damaged: the list of sites does not name each site once")
    return replace(records, numbers=np.concatenate(numbers), sites=np.concatenate(sites))


def read_links(path: Path, header: Header, lattice: Lattice) -> Payload:
    links = empty_links(lattice)
    records = Records.in_site_order(links, header.offset, header.dtype)
    if header.has_site_list:
        records = _follow_site_list(path, header, records)
    checksum = milc_checksum(header.dtype.str[0])
    payload = Payload(links, read_records(path, records, checksum), checksum.total(lattice.ranks))
    if header.checksum and payload.checksum != header.checksum:
        old_style = milc_checksum(header.dtype.str[0], signed=True)
        read_records(path, records, old_style)
        if old_style.total(lattice.ranks) == header.checksum:
            payload.checksum = header.checksum
    return payload


def write(path: Path, links: Links, _metadata: dict[str, Any], _precision: int) -> None:
    lattice = links[0].lattice
    records = Records.in_site_order(links, _FRONT_BYTES + _SUM_BYTES, np.dtype("<f4"))
    lattice.ranks.on_root(lambda: reserve(path, records.offset + lattice.volume * records.size))
    checksum = milc_checksum("<")
    write_records(path, records, checksum)
    sums = divmod(checksum.total(lattice.ranks), 2**32)
    front = struct.pack(f"<{_FRONT}2I", _MAGIC, *lattice.extents, time.asctime().encode(), 0, *sums)
    lattice.ranks.on_root(lambda: write_at(path, 0, front))
