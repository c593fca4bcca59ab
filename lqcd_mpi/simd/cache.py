"""Machine code on disk, safe among many processes and on a shared file system.

numba's own cache misses edits to a function in another file, and needs numba imported and
initialised, which takes longer than fixing a small lattice.
"""

import contextlib
import fcntl
import hashlib
import os
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The stored bytes for `name`. Of the processes that miss together, one calls `make`."""
    for directory in (_chosen_directory, _scratch_directory):
        try:
            path = directory() / name
            return _read(path) or _fill(path, make)
        except (OSError, RuntimeError):  # Read-only, or no home directory: try the next place.
            continue
    return make()


def _chosen_directory() -> Path:
    if chosen := os.environ.get("LQCD_MPI_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lqcd_mpi"


def _scratch_directory() -> Path:
    directory = Path(tempfile.gettempdir()) / f"lqcd_mpi-{os.getuid()}"
    directory.mkdir(mode=0o700, exist_ok=True)
    if directory.lstat().st_uid != os.getuid():
        raise PermissionError(f"{directory} belongs to another user")
    return directory


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except FileNotFoundError:
        return None
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def _fill(path: Path, make: Callable[[], bytes]) -> bytes:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("a") as lock:
        # Where the file system has no locks, the rename below still keeps readers safe.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if content := _read(path):
            return content
        content = make()
        partial = path.with_suffix(f".{secrets.token_hex(8)}")
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        return content
