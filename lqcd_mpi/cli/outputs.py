"""The output directory of `fix`: what is finished, and what is another run's. Not collective."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import clear_leftovers
from lqcd_mpi.io.ensemble import is_export
from lqcd_mpi.io.formats import FORMATS, hdf5
from lqcd_mpi.io.runs import CHECKPOINT_SUFFIX, attributes_of_run


@dataclass(frozen=True)
class Outputs:
    """The files of one configuration."""

    directory: Path
    name: str
    format: str

    @property
    def result(self) -> Path:
        return self.directory / f"{self.name}.h5"

    @property
    def export(self) -> Path:
        """The result itself, if no other format is wanted."""
        return self.directory / (self.name + FORMATS[self.format].extension)

    @property
    def checkpoint(self) -> Path:
        return self.directory / (self.name + CHECKPOINT_SUFFIX)

    def finished(self, wanted: Mapping[str, Any]) -> dict[str, Any] | None:
        """The result's attributes, if there is one. One that is not as `wanted` is refused."""
        if not self.result.exists():
            if self.export.exists():
                raise InputError(f"{self.export} exists (--overwrite replaces it)")
            return None
        return attributes_of_run(self.result, wanted, "--overwrite replaces it")

    def came_from(self, path: Path) -> bool:
        """Whether there is a result, and it names this very input."""
        try:
            stored = hdf5.read_attributes(self.result) if self.result.exists() else {}
            return stored.get("input_stamp") == file_stamp(path) or path.samefile(stored["input"])
        except (InputError, OSError, KeyError):
            return False

    def tidy(self, keep_checkpoint: bool) -> None:
        for path in (self.result, self.export, self.checkpoint):
            clear_leftovers(path)
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)

    def make_way(self) -> None:
        """Remove the exports of the result that is about to be replaced: they would be stale."""
        for format in FORMATS.values():
            path = self.directory / (self.name + format.extension)
            if is_export(path):
                path.unlink()


def file_stamp(path: Path) -> str:
    """Changes whenever the file may have, which saves reading a finished input again."""
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"
