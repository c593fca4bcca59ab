"""Our own format, version 1: fields as complex128 [t, z, y, x, (mu,) 3, 3]. Collective.

Rank 0 lays out contiguous datasets. All ranks then write their blocks, through h5py's mpio driver
where h5py has one, or else by collective MPI-IO at the datasets' offsets: the file is the same.
"""

import contextlib
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.io import blocks
from lqcd_mpi.io.atomic import check_room, reserve
from lqcd_mpi.io.blocks import Records, write_records
from lqcd_mpi.io.checksums import Checksum, scidac_checksum
from lqcd_mpi.io.header import PERIODIC, Header, Payload, Printed, one_line
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.parallel.grid import Extents
from lqcd_mpi.parallel.ranks import suits_mpi_io
from lqcd_mpi.su3.matrix import MATRIX_REALS

FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REAL, _COMPLEX = np.dtype("<f8"), np.dtype("<c16")
# Metadata with checksums of its own, which HDF5 1.8 can still read.
_LIBRARY_VERSIONS = ("v108", "v108")
_METADATA_BYTES = 2**16


def recognises(start: bytes) -> bool:
    return start.startswith(_SIGNATURE)


@contextlib.contextmanager
def _opened(path: Path, mode: str = "r") -> Iterator[Any]:
    """h5py raises nearly anything on a damaged file."""
    versions = None if mode == "r" else _LIBRARY_VERSIONS
    try:
        with contextlib.ExitStack() as stack:
            try:
                # Files never change once they have their name, and many clusters have no locks.
                file = h5py.File(path, mode, libver=versions, locking=False)
            except OSError:
                if mode != "r":
                    raise
                # If someone has it open, HDF5 insists on their locks. It cannot through Python.
                file = h5py.File(stack.enter_context(path.open("rb")))
            yield stack.enter_context(file)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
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
    """Not collective."""
    with _opened(path) as file:
        return _attributes(file)


def fixed_link(path: Path, index: tuple[int, ...]) -> NDArray[np.float64]:
    """The 18 reals of one link in a result of `fix`. Not collective."""
    with _opened(path) as file:
        if "transform" not in file:
            raise InputError("not a result of fix")
        return file["links"][index].view(float).ravel()


def read_header(stream: BinaryIO, _size: int, _extents: Extents | None) -> Header:
    with _opened(Path(stream.name)) as file:
        metadata = _attributes(file)
        if not isinstance(file.get("links"), h5py.Dataset):
            raise InputError("the HDF5 file has no /links")
        shape, dtype = file["links"].shape, file["links"].dtype
        if shape[4:] != (4, 3, 3) or dtype.kind != "c":
            raise InputError(f"/links is {dtype} {shape}, not complex [t, z, y, x, 4, 3, 3]")
        header = Header(
            "HDF5", shape[3::-1], np.dtype(f"<f{dtype.itemsize // 2}"), metadata=metadata
        )
        header.checksum = int(metadata.get("checksum", "0"), 16)
        if "plaquette" in metadata:
            header.plaquettes = [Printed(float(metadata["plaquette"]), 0)]
        header.boundary = str(metadata.get("boundary", PERIODIC))
        return header


def _slabs(lattice: Lattice, site_bytes: int) -> Iterator[tuple[slice, tuple[Any, ...]]]:
    """Pieces of the block that are boxes: their range of sites, and their index in a dataset."""
    block, box = lattice.layout.block[::-1], lattice.box
    depth = next(
        (n for n in range(4) if math.prod(block[n:]) * site_bytes <= blocks.PIECE_BYTES), 4
    )
    sites = math.prod(block[depth:])
    for n, corner in enumerate(np.ndindex(block[:depth])):
        outer = (edge.start + step for edge, step in zip(box, corner, strict=False))
        yield slice(n * sites, (n + 1) * sites), (*outer, *box[depth:])


def _shape(lattice: Lattice, count: int) -> tuple[int, ...]:
    return (*lattice.extents[::-1], *([count] if count > 1 else []), 3, 3)


def _array_checksum(array: NDArray[Any]) -> int:
    return zlib.crc32(array.astype(_REAL).tobytes())


def read_datasets(
    path: Path, lattice: Lattice
) -> tuple[dict[str, list[Field]], dict[str, NDArray[Any]], dict[str, int], str | None]:
    """The fields, the small arrays, the fields' checksums, and what is damaged if anything is."""
    fields: dict[str, list[Field]] = {}
    arrays, stored, running = {}, {}, {}
    with lattice.ranks.together(), _opened(path) as file:
        for name in file:
            dataset = file[name]
            if name != "links" and "checksum" not in dataset.attrs:
                continue  # A user's own addition.
            stored[name] = int(dataset.attrs.get("checksum", "0"), 16)
            count = 4 if name == "links" else 1
            if dataset.ndim < 3:
                arrays[name] = dataset[()]
            elif dataset.shape == _shape(lattice, count):
                fields[name] = [Field(lattice, MATRIX_REALS) for _ in range(count)]
                running[name] = _read_field(dataset, fields[name])
            else:
                raise InputError(f"/{name} has shape {dataset.shape}, which fits no field here")
    computed = {name: checksum.total(lattice.ranks) for name, checksum in running.items()}
    computed |= {name: _array_checksum(array) for name, array in arrays.items()}
    damaged = next((name for name in stored if stored[name] not in (0, computed[name])), None)
    return fields, arrays, computed, damaged and f"wrong checksum in /{damaged}"


def _read_field(dataset: Any, fields: Links) -> Checksum:
    records, checksum = Records.in_site_order(fields, 0, _REAL), scidac_checksum()
    for piece, index in _slabs(fields[0].lattice, records.size):
        raw = np.ascontiguousarray(dataset[index], _COMPLEX).view(np.uint8)
        records.decode(piece, raw.reshape(-1, records.size), [checksum])
    return checksum


def read_links(path: Path, _header: Header, lattice: Lattice) -> Payload:
    fields, arrays, checksums, damage = read_datasets(path, lattice)
    links = fields.pop("links")
    extras = {name: field for name, (field,) in fields.items()}
    return Payload(links, checksums["links"], checksums["links"], damage, extras, arrays)


def _uses_mpio(path: Path, lattice: Lattice) -> bool:
    available = lattice.ranks.size > 1 and h5py.get_config().mpi and suits_mpi_io(path)
    return available and os.environ.get("LQCD_MPI_HDF5_WRITER") != "mpi-io"


def write(
    path: Path,
    fields: Mapping[str, Links],
    arrays: Mapping[str, NDArray[Any]],
    attributes: Mapping[str, Any],
) -> None:
    """Each entry of `fields` is one field of whole matrices, or four for the links."""
    lattice = next(iter(fields.values()))[0].lattice
    shapes = {name: _shape(lattice, len(group)) for name, group in fields.items()}
    offsets = lattice.ranks.on_root(lambda: _lay_out(path, shapes, arrays))
    records = {name: Records.in_site_order(fields[name], offsets[name], _REAL) for name in fields}
    running = {name: scidac_checksum() for name in fields}
    if _uses_mpio(path, lattice):
        writer = "mpio"
        _write_through_mpio(path, lattice, records, running)
    else:
        writer = "mpi-io" if lattice.ranks.size > 1 else "serial"
        for name in fields:
            write_records(path, records[name], running[name])
    checksums = {name: checksum.total(lattice.ranks) for name, checksum in running.items()}
    checksums |= {name: _array_checksum(array) for name, array in arrays.items()}

    def describe() -> None:
        with _opened(path, "r+") as file:
            for name, checksum in checksums.items():
                file[name].attrs["checksum"] = f"{checksum:016x}"
            ours = {"format_version": FORMAT_VERSION, "writer": writer}
            ours |= {"checksum": file["links"].attrs["checksum"]} if "links" in fields else {}
            for name, value in {**attributes, **ours}.items():
                file.attrs[name] = one_line(value) if isinstance(value, str) else value

    lattice.ranks.on_root(describe)


def _lay_out(
    path: Path, shapes: Mapping[str, tuple[int, ...]], arrays: Mapping[str, NDArray[Any]]
) -> dict[str, int]:
    size = _METADATA_BYTES + sum(array.nbytes for array in arrays.values())
    size += sum(map(math.prod, shapes.values())) * _COMPLEX.itemsize
    check_room(path, size)
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with _opened(path, "w") as file:
        file.update(arrays)
        offsets = {
            name: file.create_dataset(name, shape, _COMPLEX, dcpl=early).id.get_offset()
            for name, shape in shapes.items()
        }
    reserve(path, size)
    return offsets


def _write_through_mpio(
    path: Path, lattice: Lattice, records: Mapping[str, Records], checksums: Mapping[str, Checksum]
) -> None:
    with h5py.File(path, "r+", driver="mpio", comm=lattice.ranks.comm) as file:
        for name, group in records.items():
            dataset = file[name]
            for piece, index in _slabs(lattice, group.size):
                values = group.encode(piece, [checksums[name]]).view(_COMPLEX)
                edges = [edge.stop - edge.start for edge in index if isinstance(edge, slice)]
                with dataset.collective:
                    dataset[index] = values.reshape(*edges, *dataset.shape[4:])
        file.flush()
