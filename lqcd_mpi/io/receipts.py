"""What `fix` must know of a result that has no HDF5 file, in a hidden file beside it.

Not collective. A receipt counts only while the file that it describes is still the same.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.parallel.ranks import ALONE

_END_BYTES = 2**16


def receipt_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")


def _fingerprint(path: Path) -> str:
    """Every format has its checksum, or its plaquette, at one of its ends."""
    path = min(path.rglob("*.field")) if path.is_dir() else path
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        return hashlib.sha256(start + file.read()).hexdigest()


def write_receipt(path: Path, content: Path, attributes: Mapping[str, Any]) -> None:
    """For the file `content`, which is about to be named `path`."""
    text = json.dumps({**attributes, "fingerprint": _fingerprint(content)}, indent=1)
    with new_file(ALONE, receipt_of(path)) as partial:
        partial.write_text(text + "\n")


def read_receipt(path: Path) -> dict[str, Any] | None:
    try:
        attributes = json.loads(receipt_of(path).read_bytes())
        return attributes if attributes["fingerprint"] == _fingerprint(path) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
