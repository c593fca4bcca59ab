"""Files that get their name only once they are whole and on disk."""

import contextlib
import ctypes
import errno
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from lqcd_mpi.errors import NO_ROOM, InputError, about, as_input_error
from lqcd_mpi.parallel import ALONE, Ranks


def hidden_beside(path: Path, kind: str) -> Path:
    """A hidden name for a temporary file beside `path`.

    It is short and plain, since some MPI libraries derive further names from it.
    """
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
    return path.with_name(f".lqcd_mpi-{digest}{'.' * bool(kind)}{kind}")


def _partial_prefix(path: Path) -> str:
    return f"{hidden_beside(path, '').name}-"


def file_stamp(path: Path) -> str:
    """A text that changes whenever the file may have, which saves reading it again."""
    found = path.stat()
    return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"


def remove(path: Path) -> None:
    """Removes a file or a directory, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def clear_leftovers(*paths: Path) -> None:
    """Remove what killed attempts to write `paths` left, and nothing of other outputs.

    They are all in one directory.
    """
    prefixes, length = set(map(_partial_prefix, paths)), len(_partial_prefix(paths[0]))
    for name in os.listdir(paths[0].parent):
        if name[:length] in prefixes:
            remove(paths[0].with_name(name))


@contextlib.contextmanager
def new_file(
    ranks: Ranks, path: Path, is_directory: bool = False, is_cleared: bool = False
) -> Iterator[Path]:
    """An empty temporary file, or directory, that becomes `path` if all goes well. Collective.

    A path that `is_cleared` of leftovers already saves a listing of its directory.
    """

    def create() -> Path:
        if not is_cleared:
            clear_leftovers(path)
        partial = path.with_name(f"{_partial_prefix(path)}{secrets.token_hex(4)}.partial")
        (partial.mkdir if is_directory else partial.touch)(exist_ok=False)
        return partial

    def publish() -> None:
        if is_directory and path.exists():
            path.rename(partial.with_suffix(".replaced"))
        partial.replace(path)
        if is_directory:
            clear_leftovers(path)
        with contextlib.suppress(OSError):  # Not every file system can flush a directory.
            _flush(path.parent)

    with about(f"cannot write {path}"):
        partial = ranks.on_root(create)
        try:
            yield partial
            with ranks.together():
                # By all, for each node has a cache of its own.
                for file in filter(Path.is_file, partial.rglob("*") if is_directory else [partial]):
                    _flush(file)
            ranks.on_root(publish)
        finally:
            if ranks.rank == 0:
                remove(partial)


def write_text(path: Path, text: str) -> None:
    """Writes a text file that gets its name only once it is whole. Not collective."""
    with new_file(ALONE, path) as partial, ALONE.together():
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def check_room(path: Path, size: int) -> None:
    """Fail now if a file of `size` bytes plainly cannot be written."""
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, "")
    os.truncate(path, size)


def reserve(path: Path, size: int) -> None:
    """Claim the disk space, so that a full disk shows here and not inside a collective write."""
    # Not posix_fallocate, which writes to every block where the file system cannot do better.
    if fallocate := getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None):
        with path.open("r+b") as file:
            if not fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)):
                return
        if (code := ctypes.get_errno()) in NO_ROOM:
            raise OSError(code, "")
    check_room(path, size)


def write_at(ranks: Ranks, path: Path, contents: Mapping[int, bytes]) -> None:
    """Writes each of the `contents` at its offset in the file. Collective."""
    with ranks.together(), path.open("r+b") as file:
        for offset, content in contents.items() if ranks.rank == 0 else ():
            file.seek(offset)
            file.write(content)


def prepare_directory(directory: Path) -> None:
    """Makes the directory, and proves that it can be written, before any long work."""
    with about(f"cannot write to {directory}"):
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory, prefix=".lqcd_mpi-").close()
        except FileExistsError:
            raise InputError("it is not a directory") from None
        except OSError as error:
            raise as_input_error(error) from None
