"""openQCD's export format: four extents and 3 times the plaquette, then the odd sites.

Sites run in [t][x][y][z] order. Each holds U_mu(n) and U_mu(n - mu), for mu = t, x, y, z.
"""

import math
import struct
import sys
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lqcd_mpi.io.atomic import reserve, write_at
from lqcd_mpi.io.blocks import Records, read_records, write_records
from lqcd_mpi.io.header import Header, Payload, Printed
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import empty_links, plaquette, shift
from lqcd_mpi.parallel.grid import MAX_EXTENT, Extents, require_even
from lqcd_mpi.su3.matrix import MATRIX_REALS

_FRONT = struct.Struct("<4id")
_EVEN, _ODD = 0, 1


def recognises(start: bytes) -> bool:
    """There is no magic number, only values that make sense."""
    if len(start) < _FRONT.size:
        return False
    *extents, trace = _FRONT.unpack_from(start)
    return all(2 <= extent <= MAX_EXTENT for extent in extents) and abs(trace) < 3.5


def read_header(file: BinaryIO, size: int, _extents: Extents | None) -> Header:
    t, x, y, z, trace = _FRONT.unpack(file.read(_FRONT.size))
    header = Header("openQCD", (x, y, z, t), np.dtype("<f8"), _FRONT.size)
    require_even(header.extents)
    header.check_length(size - header.offset)
    header.plaquettes = [Printed(trace / 3, math.sqrt(6 * x * y * z * t) * sys.float_info.epsilon)]
    return header


def _records(links: Links, behind: Links) -> Records:
    lattice = links[0].lattice
    t, z, y, x = np.ogrid[lattice.box]
    nx, ny, nz, nt = lattice.extents
    numbers = np.ravel_multi_index((t, x, y, z), (nt, nx, ny, nz)).ravel() // 2
    odd = np.flatnonzero((t + x + y + z) % 2)
    sites = odd[np.argsort(numbers[odd])]
    fields = [field[mu] for mu in (3, 0, 1, 2) for field in (links, behind)]
    return Records(fields, _FRONT.size, np.dtype("<f8"), MATRIX_REALS, numbers[sites], sites)


def read_links(path: Path, _header: Header, lattice: Lattice) -> Payload:
    links, behind = empty_links(lattice), empty_links(lattice)
    digest = read_records(path, _records(links, behind))
    for mu in range(4):
        shift(behind[mu], mu, forward=True, out=links[mu], parity=_EVEN)
    return Payload(links, digest)


def write(path: Path, links: Links, _metadata: dict[str, Any], _precision: int) -> None:
    lattice = links[0].lattice
    require_even(lattice.extents)
    behind = empty_links(lattice)
    for mu in range(4):
        shift(links[mu], mu, forward=False, out=behind[mu], parity=_ODD)
    records = _records(links, behind)
    x, y, z, t = lattice.extents
    front = _FRONT.pack(t, x, y, z, 3 * plaquette(links))
    lattice.ranks.on_root(
        lambda: reserve(path, records.offset + lattice.volume // 2 * records.size)
    )
    write_records(path, records)
    lattice.ranks.on_root(lambda: write_at(path, 0, front))
