"""Tells formats apart by their content, and names the files that we do not read. Not collective."""

import struct
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from lqcd_mpi.checks import plain_word
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.checksums import Checksum
from lqcd_mpi.io.formats import hdf5, lime, milc, nersc, openqcd
from lqcd_mpi.io.header import Header
from lqcd_mpi.parallel.grid import Extents, spell


class Format(NamedTuple):
    """`precisions` can be written, the default first. `checksums` are any but SciDAC's."""

    module: ModuleType
    extension: str
    precisions: tuple[int, ...]
    checksums: Callable[[Header], list[Checksum]] = lambda _header: []
    is_directory: bool = False


FORMATS = {
    "hdf5": Format(hdf5, ".h5", (64,)),
    "nersc": Format(nersc, ".nersc", (64, 32), nersc.checksums),
    "ildg": Format(lime, ".lime", (64, 32)),
    "milc": Format(milc, ".milc", (32,), milc.checksums),
    "openqcd": Format(openqcd, ".cnfg", (64,)),
}
EXTENSIONS = {format.extension: name for name, format in FORMATS.items()} | {
    ".hdf5": "hdf5",
    ".ildg": "ildg",
    ".scidac": "ildg",
    ".openqcd": "openqcd",
}

SAMPLE_BYTES = 4096
_FOREIGN = {
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"BZh": "compressed with bzip2: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"PK\x03\x04": "compressed, a zip archive: unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data: run git lfs pull",
    struct.pack("<i", 59354): "a MILC file older than version 5, which is not supported",
    struct.pack(">i", 59354): "a MILC file older than version 5, which is not supported",
}


def format_named(word: str) -> str:
    """A format goes by its extensions too. An unknown word is left as it is."""
    return EXTENSIONS.get(f".{plain_word(word)}", word)


def format_of(start: bytes) -> str | None:
    return next((key for key, format in FORMATS.items() if format.module.recognises(start)), None)


def foreign_kind(start: bytes) -> str | None:
    """What a file is that may well hold a configuration, but not in a form that we read."""
    if start[257:262] == b"ustar":
        return "a tar archive: unpack it first"
    if len(start) >= 20 and all(2 <= n <= 4096 for n in struct.unpack_from(">5i", start)):
        return "a HiRep file, it seems, which is not supported"
    return next((kind for magic, kind in _FOREIGN.items() if start.startswith(magic)), None)


def read_header(path: Path, extents: Extents | None) -> tuple[str, Header]:
    """The format's key in FORMATS, and the header. `extents` fill in for a file that has none."""
    if path.exists() and not path.is_file():
        raise InputError("it is a directory" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        start = file.read(SAMPLE_BYTES)
        if not start:
            raise InputError("the file is empty")
        key = format_of(start)
        if key is None:
            unknown = "not a NERSC, ILDG, SciDAC, MILC, openQCD or lqcd_mpi HDF5 configuration"
            raise InputError(foreign_kind(start) or unknown)
        file.seek(0)
        header: Header = FORMATS[key].module.read_header(file, path.stat().st_size, extents)
    if extents not in (None, header.extents):
        raise InputError(f"the lattice is {spell(header.extents)}, not {spell(extents or ())}")
    return key, header


def configuration_name(path: Path) -> str:
    """The file's name, less a known format extension."""
    return path.stem if path.suffix.lower() in EXTENSIONS else path.name
