"""Our own format, version 1: fields as complex128 [t, z, y, x, (mu,) 3, 3]. Collective.

Rank 0 lays out contiguous datasets. All ranks then write their blocks, through h5py's mpio driver
where h5py has one, or else by collective MPI-IO at the datasets' offsets: the file is the same.
"""

import contextlib
import datetime
import functools
import math
import os
import shlex
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from lqcd_mpi._version import __version__
from lqcd_mpi.checks import one_line
from lqcd_mpi.errors import NO_ROOM, InputError, as_input_error
from lqcd_mpi.fields import PERIODIC, UNFIXED, Checksum, Piece, StreamedField, scidac_checksum
from lqcd_mpi.io import blocks
from lqcd_mpi.io.atomic import check_room, reserve
from lqcd_mpi.io.blocks import Records, write_records
from lqcd_mpi.io.header import Contents, Header, Printed, WrongLength
from lqcd_mpi.lattice import MATRIX, Columns, Field, Links, Part, Window, Windows
from lqcd_mpi.lattice.links import empty_links, plaquettes_by_slice, traces_by_slice
from lqcd_mpi.parallel import Extents, spell

FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REAL, _COMPLEX, _TEXT = np.dtype("<f8"), np.dtype("<c16"), h5py.string_dtype()
# Metadata with checksums of its own, which HDF5 1.8 can still read.
_LIBRARY_VERSIONS = ("v108", "v108")
_METADATA_BYTES = 2**16


def recognises(start: bytes) -> bool:
    return start.startswith(_SIGNATURE)


def _without_locks() -> dict[str, bool]:
    """Turns off HDF5's locks: our files never change once named, and many clusters have none."""
    version = h5py.version.hdf5_version_tuple
    if version >= (1, 12, 1) or (1, 10, 7) <= version < (1, 11):
        return {"locking": False}
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # The only way in older libraries.
    return {}


@contextlib.contextmanager
def opened(path: Path, mode: str = "r") -> Iterator[Any]:
    """Opens an HDF5 file. Whatever h5py raises on a damaged one becomes an InputError."""
    versions = None if mode == "r" else _LIBRARY_VERSIONS
    try:
        with contextlib.ExitStack() as stack:
            try:
                file = h5py.File(path, mode, libver=versions, **_without_locks())
            except OSError:
                if mode != "r":
                    raise
                # If someone has it open, HDF5 insists on their locks. It cannot through Python.
                file = h5py.File(stack.enter_context(path.open("rb")))
            yield stack.enter_context(file)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise as_input_error(error) from None
        cause = "truncated or damaged HDF5 file" if mode == "r" else "HDF5 failed"
        if "already open" in str(error):
            cause = "another program has it open for writing, or ended without closing it"
        raise InputError(f"{cause}: {one_line(str(error))}") from None


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _attributes(file: Any) -> dict[str, Any]:
    attributes = {name: _plain(value) for name, value in file.attrs.items()}
    version = attributes.get("format_version")
    if version is None:
        raise InputError("an HDF5 file of another program: it has no format_version")
    if version != FORMAT_VERSION:
        raise InputError(f"HDF5 format version {version!r}; this release reads {FORMAT_VERSION}")
    return attributes


def read_attributes(path: Path) -> dict[str, Any]:
    """The root attributes of an HDF5 file. Not collective."""
    with opened(path) as file:
        return _attributes(file)


def site_of_result(path: Path, name: str, site: tuple[int, ...]) -> np.ndarray:
    """The reals of the links or the transform at one site of a result of `fix`. Not collective."""
    with opened(path) as file:
        if "transform" not in file:
            raise InputError("it is no result of fix")
        return file[name][site].view(float).ravel()


def read_header(stream: BinaryIO, size: int, _extents: Extents | None) -> Header:
    superblock = stream.read(56).ljust(56, b"\0")
    place = {0: 40, 1: 44}.get(superblock[8], 28)  # Of the file's length, in each version.
    if size < (length := int.from_bytes(superblock[place : place + 8], "little")):
        problem = f"truncated or damaged HDF5 file: it has {size} of {length} bytes"
        raise WrongLength(problem).instead_of(length)
    with opened(Path(stream.name)) as file:
        metadata = _attributes(file)
        if not isinstance(file.get("links"), h5py.Dataset):
            raise InputError("the HDF5 file has no /links")
        shape, dtype = file["links"].shape, file["links"].dtype
        if shape[4:] != (4, 3, 3) or dtype.kind != "c":
            raise InputError(f"/links is {dtype} {shape}, not complex [t, z, y, x, 4, 3, 3]")
        real = np.dtype(f"<f{dtype.itemsize // 2}")
        header = Header("HDF5", shape[3::-1], real, metadata=metadata)
        header.checksum = int(metadata.get("checksum", "0"), 16)
        if "plaquette" in metadata:
            header.plaquettes = [Printed(float(metadata["plaquette"]), 0)]
        header.boundary = str(metadata.get("boundary", PERIODIC))
        header.contents = _contents(file, header.extents)
        return header


def _shape(extents: Extents, name: str) -> tuple[int, ...]:
    return (*extents[::-1], *([4] if name == "links" else []), 3, 3)


def _array_checksum(array: np.ndarray) -> int:
    return zlib.crc32(array.astype(_REAL).tobytes())


def _contents(file: Any, extents: Extents) -> Contents:
    contents = Contents()
    for name, dataset in file.items():
        if name != "links" and "checksum" not in dataset.attrs:
            continue  # A user's own addition.
        stored = int(dataset.attrs.get("checksum", "0"), 16)
        if dataset.ndim < 3:
            contents.tables[name] = dataset[()]
            if stored not in (0, _array_checksum(contents.tables[name])):
                contents.damaged.append(name)
        elif dataset.shape == _shape(extents, name):
            contents.fields[name] = stored
        else:
            raise InputError(f"/{name} has shape {dataset.shape}, which fits no field here")
    return contents


def read_contents(path: Path, extents: Extents) -> Contents:
    """Lists an HDF5 file's fields, and reads its small tables. Not collective."""
    with opened(path) as file:
        return _contents(file, extents)


def _slabs(part: Part, site_bytes: int) -> Iterator[tuple[slice, tuple[Any, ...]]]:
    """Pieces of the part that are boxes: their range of sites, and their index in a dataset."""
    block = [edge.stop - edge.start for edge in part.box]
    fitting = (n for n in range(4) if math.prod(block[n:]) * site_bytes <= blocks.PIECE_BYTES)
    depth = next(fitting, 4)
    sites = math.prod(block[depth:])
    for n, corner in enumerate(np.ndindex(*block[:depth])):
        outer = (edge.start + step for edge, step in zip(part.box, corner, strict=False))
        yield slice(n * sites, (n + 1) * sites), (*outer, *part.box[depth:])


def read_field(path: Path, name: str, window: Window, *running: Checksum) -> list[Field]:
    """Reads a dataset as one field of matrices, or four for the links. Collective within a team."""
    lattice = window.lattice
    fields = empty_links(lattice) if name == "links" else [Field(lattice, MATRIX)]
    with lattice.ranks.together(), opened(path) as file:
        dataset = file[name]
        for part in window.parts():
            records = Records.in_site_order(fields, part, 0, _REAL)
            for piece, index in _slabs(part, records.size):
                raw = np.ascontiguousarray(dataset[index], _COMPLEX).view(np.uint8)
                records.decode(piece, raw.reshape(-1, records.size), running * part.is_own)
    return fields


def read_links(path: Path, _header: Header, window: Window, *running: Checksum) -> Links:
    return read_field(path, "links", window, *running)


def write(path: Path, stream: StreamedField, _precision: int) -> None:
    windows = stream.windows
    writer = Writer(path, windows, ["links", *stream.extras], stream.arrays)

    def put(piece: Piece) -> Columns:
        extras = {name: [piece.extras[name]] for name in stream.extras}
        writer.add(piece.window, {"links": piece.links, **extras})
        return {"planes": plaquettes_by_slice(piece.links), "traces": traces_by_slice(piece.links)}

    table = stream.scan(put)
    attributes = {"gauge": UNFIXED, "alpha": 0.0, "beta": 0.0, **stream.attributes}
    attributes |= {"plaquette": table["planes"].mean(), "link_trace": table["traces"].mean()}
    attributes |= {"lattice": windows.extents, "grid": spell(windows.whole_grid)}
    attributes["creator"] = f"lqcd_mpi {__version__}"
    attributes["created"] = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    attributes["command"] = shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])[:4096]
    writer.finish(attributes)


def annotate(path: Path, attributes: Mapping[str, Any]) -> None:
    """Sets root attributes of a file that does not have its final name yet. Not collective."""
    with opened(path, "r+") as file:
        _set(file, attributes)


def _set(file: Any, attributes: Mapping[str, Any]) -> None:
    """Sets root attributes by HDF5's low-level calls, in a quarter of the time of `attrs`."""
    for name, value in attributes.items():
        key = name.encode()
        is_text = isinstance(value, str)
        if not (is_text or isinstance(value, int | float)) or h5py.h5a.exists(file.id, key):
            file.attrs[name] = one_line(value) if is_text else value
            continue
        array = np.array(one_line(value), _TEXT) if is_text else np.array(value)
        stored, in_memory, scalar = _types_of(array.dtype)
        h5py.h5a.create(file.id, key, stored, scalar).write(array, in_memory)


@functools.cache
def _types_of(dtype: np.dtype[Any]) -> tuple[Any, Any, Any]:
    kinds = (h5py.h5t.py_create(dtype, logical) for logical in (True, False))
    return next(kinds), next(kinds), h5py.h5s.create(h5py.h5s.SCALAR)


class Writer:
    """Writes an HDF5 file with the fields `names` and the tables.

    `add` is collective within a team.
    """

    def __init__(
        self, path: Path, windows: Windows, names: Sequence[str], tables: Mapping[str, np.ndarray]
    ) -> None:
        self._path, self._ranks, self._tables = path, windows.ranks, tables
        shapes = {name: _shape(windows.extents, name) for name in names}
        self._offsets = self._ranks.on_root(lambda: _lay_out(path, shapes, tables))
        self._running = {name: scidac_checksum() for name in names}
        self._driver = "serial" if self._ranks.size == 1 else "mpi-io"
        # The mpio driver has all who open a file call it together, which several teams do not.
        possible = windows.teams.own.size == self._ranks.size > 1 and h5py.get_config().mpi
        self._hints = self._ranks.mpi_io_hints(path) if possible else None
        if self._hints is not None and os.environ.get("LQCD_MPI_HDF5_WRITER") != "mpi-io":
            self._driver = "mpio"

    def add(self, window: Window, fields: Mapping[str, Links]) -> None:
        part = window.own_part()
        records = {
            name: Records.in_site_order(group, part, self._offsets[name], _REAL)
            for name, group in fields.items()
        }
        if self._driver == "mpio":
            self._write_through_mpio(part, records)
        else:
            for name in fields:
                write_records(self._path, records[name], self._running[name])

    def _write_through_mpio(self, part: Part, records: Mapping[str, Records]) -> None:
        with h5py.File(
            self._path, "r+", driver="mpio", comm=self._ranks.comm, info=self._hints
        ) as file:
            for name, group in records.items():
                dataset = file[name]
                for piece, index in _slabs(part, group.size):
                    values = group.encode(piece, [self._running[name]]).view(_COMPLEX)
                    edges = [edge.stop - edge.start for edge in index if isinstance(edge, slice)]
                    with dataset.collective:
                        dataset[index] = values.reshape(*edges, *dataset.shape[4:])
            file.flush()

    def finish(self, attributes: Mapping[str, Any]) -> None:
        sums = {name: checksum.total(self._ranks) for name, checksum in self._running.items()}
        sums |= {name: _array_checksum(table) for name, table in self._tables.items()}

        def describe() -> None:
            with opened(self._path, "r+") as file:
                for name, checksum in sums.items():
                    file[name].attrs["checksum"] = f"{checksum:016x}"
                ours = {"format_version": FORMAT_VERSION, "writer": self._driver}
                ours |= {"checksum": file["links"].attrs["checksum"]} if "links" in sums else {}
                _set(file, {**attributes, **ours})

        self._ranks.on_root(describe)


def _lay_out(
    path: Path, shapes: Mapping[str, tuple[int, ...]], arrays: Mapping[str, np.ndarray]
) -> dict[str, int]:
    size = _METADATA_BYTES + sum(array.nbytes for array in arrays.values())
    size += sum(map(math.prod, shapes.values())) * _COMPLEX.itemsize
    check_room(path, size)
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with opened(path, "w") as file:
        file.update(arrays)
        offsets = {
            name: file.create_dataset(name, shape, _COMPLEX, dcpl=early).id.get_offset()
            for name, shape in shapes.items()
        }
    reserve(path, size)
    return offsets
