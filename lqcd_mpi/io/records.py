"""What lies beside a file, and says how it was made. Not collective.

A result of `fix` that has no HDF5 file has a hidden record, which counts only while the file that
it describes is still the same. So have smeared links, in a format with no room to say so. MILC
leaves NAME.info.
"""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Provenance
from lqcd_mpi.io.atomic import write_text
from lqcd_mpi.io.catalogue import ALL_FORMATS, read_header, unpacked_name
from lqcd_mpi.io.compressed import is_compressed
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.header import Header
from lqcd_mpi.io.labels import labels_to_write, milc_action
from lqcd_mpi.io.text import MAX_HEADER_BYTES, decode

_END_BYTES = 2**16


def record_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")


def _digest(path: Path) -> str:
    """Every format has its checksum, or its plaquette, at one of its ends."""
    path = min(path.rglob("*.field")) if path.is_dir() else path
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        return hashlib.sha256(start + file.read()).hexdigest()


def write_record(path: Path, content: Path, attributes: Mapping[str, Any]) -> None:
    """For the file `content`, which is about to be named `path`."""
    text = json.dumps({**attributes, "fingerprint": _digest(content)}, indent=1)
    write_text(record_of(path), text + "\n")


def read_record(path: Path) -> dict[str, Any] | None:
    try:
        attributes = json.loads(record_of(path).read_bytes())
        return attributes if attributes["fingerprint"] == _digest(path) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def result_record(path: Path) -> dict[str, Any] | None:
    """Of a result of `fix`."""
    return found if "converged" in (found := read_record(path) or {}) else None


def exported_from(path: Path, header: Header | None = None) -> Path | None:
    """The HDF5 result beside it, if this file holds its links or its G as `fix` writes them."""
    for extension in [format.extension for format in ALL_FORMATS.values()][1:]:
        result = path.with_name(path.name.removesuffix(extension) + ".h5")
        if path.name.endswith(extension) and result.exists():
            with contextlib.suppress(InputError, OSError):
                if is_compressed(path):
                    return None
                site, reals = (header := header or read_header(path)[1]).last_site(path)
                ours = hdf5.site_of_result(result, header.field, site).astype(reals.dtype)
                return result if np.array_equal(ours, reals) else None
    return None


def with_labels_beside(path: Path, header: Header) -> Header:
    """Adds to the header of a file that has no provenance in it."""
    if "provenance" in header.metadata:
        return header
    result, info, labels = exported_from(path, header), Path(f"{unpacked_name(path)}.info"), {}
    if stored := hdf5.read_attributes(result) if result else read_record(path):
        labels = labels_to_write(stored | Provenance.of(stored).attributes())
    elif info.is_file():
        with info.open("rb") as file:
            labels = milc_action(decode(file.read(MAX_HEADER_BYTES)))
    header.metadata = labels | header.metadata
    return header
