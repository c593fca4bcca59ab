"""The NERSC archive format: a text header, then two or three rows of each link in site order."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lqcd_mpi._version import __version__
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import reserve, write_at
from lqcd_mpi.io.blocks import Records, read_in_site_order, write_records
from lqcd_mpi.io.checksums import nersc_checksum
from lqcd_mpi.io.header import (
    MAX_HEADER_BYTES,
    Header,
    Payload,
    Printed,
    decode,
    one_line,
    parse_integer,
    parse_metadata,
)
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import link_trace, plaquette
from lqcd_mpi.parallel.grid import Extents

_BEGIN = re.compile(rb"(\xef\xbb\xbf)?\s*BEGIN_HEADER", re.IGNORECASE)
_END = re.compile(rb"[\r\n][ \t]*END_HEADER", re.IGNORECASE)
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
_FLOAT = re.compile(r"IEEE(32|64)_?(BIG|LITTLE)?")
_ESSENTIAL = re.compile(r"DATATYPE|DIMENSION_\d|FLOATING_POINT|CHECKSUM|PLAQUETTE|LINK_TRACE|BETA")
_MAX_STRAY_BYTES = 64
_MAX_LINE_BYTES = 127


def recognises(start: bytes) -> bool:
    return bool(_BEGIN.match(start))


def _entries(text: str) -> dict[str, str]:
    entries: dict[str, str] = {}
    in_milc_block = False
    for line in re.split(r"[\r\n]", text):
        key, _, value = (part.strip() for part in line.partition("="))
        key, value = key.upper(), value.strip("\"'")
        if key == "MILC_INFO":
            in_milc_block = "BEGIN" in value
        elif not in_milc_block:
            first = entries.setdefault(key, value)
            if first != value and _ESSENTIAL.fullmatch(key):
                raise InputError(f"the header gives {key} twice, with different values")
    return entries


def read_header(file: BinaryIO, size: int, _extents: Extents | None) -> Header:
    text = file.read(MAX_HEADER_BYTES)
    end = _END.search(text)
    if not end:
        raise InputError(f"truncated or damaged: no END_HEADER within {MAX_HEADER_BYTES} bytes")
    entries = _entries(decode(text[: end.start()]))
    datatype = entries.get("DATATYPE", "")
    if datatype.upper() not in _ROWS or entries.get("DIMENSION_5", "1") != "1":
        raise InputError(f"DATATYPE {datatype[:40]!r} is not a 4D SU(3) field of two or three rows")
    # MILC leaves the key out.
    floating_point = entries.get("FLOATING_POINT") or "IEEE32"
    number = _FLOAT.fullmatch(floating_point.upper())
    if not number:
        raise InputError(f"FLOATING_POINT {floating_point[:40]!r} is not 32- or 64-bit IEEE")
    orders = {"BIG": ">", "LITTLE": "<", None: "><"}[number[2]]
    header = Header(
        "NERSC",
        tuple(parse_integer(entries.get(f"DIMENSION_{n}"), f"DIMENSION_{n}") for n in (1, 2, 3, 4)),
        np.dtype(f"{orders[0]}f{int(number[1]) // 8}"),
        offset=end.end(),
        rows=_ROWS[datatype.upper()],
        checksum=parse_integer(entries.get("CHECKSUM") or "0", "CHECKSUM", 16) % 2**32,
        plaquette=Printed.parse(entries.get("PLAQUETTE"), "PLAQUETTE"),
        link_trace=Printed.parse(entries.get("LINK_TRACE"), "LINK_TRACE"),
        metadata=parse_metadata(*map(entries.get, ("BETA", "LQCD_MPI_GAUGE", "LQCD_MPI_ALPHA"))),
    )
    for n in (1, 2, 3, 4):
        # Antiperiodic describes the quarks; the links are periodic all the same.
        boundary = entries.get(f"BOUNDARY_{n}", "").lower()
        if boundary and "periodic" not in boundary:
            header.boundary = one_line(boundary[:40])
    if 0 <= size - header.offset - replace(header, rows=3).data_bytes <= _MAX_STRAY_BYTES:
        header.rows = 3  # QDP++ says two rows whatever it stores.
    return _locate_data(file, size, header, orders)


def _locate_data(file: BinaryIO, size: int, header: Header, orders: str) -> Header:
    """Where blank lines or a bare IEEE32 leave a choice, take the one with rows of unit length."""
    file.seek(header.offset)
    sample = file.read(_MAX_STRAY_BYTES + 16 * header.site_bytes)
    blanks = sample[: len(sample) - len(sample.lstrip(b" \t\r\n"))][:_MAX_STRAY_BYTES]
    skips = [n + 1 for n, byte in enumerate(blanks) if byte == ord("\n")] or [len(blanks[:1])]
    header.check_length(size - header.offset - skips[0], _MAX_STRAY_BYTES)

    def unit_rows(choice: tuple[int, str]) -> int:
        skip, order = choice
        rows = np.frombuffer(sample, f"{order}f{header.dtype.itemsize}", 16 * 48, skip)
        with np.errstate(all="ignore"):
            return int(np.sum(abs((rows.reshape(-1, 6) ** 2).sum(axis=1) - 1) < 1e-3))

    fitting = [skip for skip in skips if header.offset + skip + header.data_bytes <= size]
    skip, order = max(((skip, order) for skip in fitting for order in orders), key=unit_rows)
    dtype = np.dtype(f"{order}f{header.dtype.itemsize}")
    return replace(header, offset=header.offset + skip, dtype=dtype)


def read_links(path: Path, header: Header, lattice: Lattice) -> Payload:
    checksum = nersc_checksum(header.dtype.str[0])
    links, digest = read_in_site_order(path, header, lattice, checksum)
    return Payload(links, digest, checksum.total(lattice.ranks))


def write(path: Path, links: Links, metadata: dict[str, Any], precision: int) -> None:
    """Big-endian with three rows, which every reader takes."""
    lattice = links[0].lattice
    entries = {
        "HDR_VERSION": "1.0",
        "DATATYPE": "4D_SU3_GAUGE_3x3",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{n + 1}": extent for n, extent in enumerate(lattice.extents)},
        "LINK_TRACE": f"{link_trace(links):.14f}",
        "PLAQUETTE": f"{plaquette(links):.14f}",
        **{f"BOUNDARY_{n}": "PERIODIC" for n in (1, 2, 3, 4)},
        "CHECKSUM": "0" * 8,
        "ENSEMBLE_ID": "lqcd_mpi",
        "ENSEMBLE_LABEL": re.sub("(?i)(END)_(HEADER)", r"\1 \2", one_line(metadata["label"]))
        or "-",
        "SEQUENCE_NUMBER": metadata.get("updates") or 1,
        "CREATOR": f"lqcd_mpi {__version__}",
        "BETA": metadata.get("beta"),
        "LQCD_MPI_GAUGE": metadata.get("gauge"),
        "LQCD_MPI_ALPHA": metadata.get("alpha"),
        "FLOATING_POINT": f"IEEE{precision}BIG",
    }

    def text() -> bytes:
        lines = [f"{key} = {value}".encode() for key, value in entries.items() if value]
        cut = [line[: _MAX_LINE_BYTES - 1].decode(errors="ignore") for line in lines]
        return "\n".join(["BEGIN_HEADER", *cut, "END_HEADER\n"]).encode()

    offset = lattice.ranks.broadcast(len(text()))
    records = Records.in_site_order(links, offset, np.dtype(f">f{precision // 8}"))
    lattice.ranks.on_root(lambda: reserve(path, offset + lattice.volume * records.size))
    checksum = nersc_checksum(">")
    write_records(path, records, checksum)
    entries["CHECKSUM"] = f"{checksum.total(lattice.ranks):08x}"
    lattice.ranks.on_root(lambda: write_at(path, 0, text()))
