"""The output directory of `fix`: what is finished, and what is another run's. Not collective."""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import clear_leftovers
from lqcd_mpi.io.ensemble import is_export
from lqcd_mpi.io.formats import FORMATS, hdf5
from lqcd_mpi.io.receipts import read_receipt, receipt_of, write_receipt
from lqcd_mpi.io.runs import CHECKPOINT_SUFFIX, attributes_of_run, difference, slices_beside

_REMEDY = "--overwrite replaces it"


@dataclass(frozen=True)
class Outputs:
    """The files of one configuration."""

    directory: Path
    name: str
    format: str
    with_hdf5: bool

    def in_format(self, format: str) -> Path:
        return self.directory / (self.name + FORMATS[format].extension)

    @property
    def hdf5(self) -> Path:
        return self.in_format("hdf5")

    @property
    def export(self) -> Path:
        """The HDF5 file itself, if no other format is wanted."""
        return self.in_format(self.format)

    @property
    def main_format(self) -> str:
        """Of the file that is written first, and shows that the work is finished."""
        return "hdf5" if self.with_hdf5 else self.format

    @property
    def checkpoint(self) -> Path:
        return self.directory / (self.name + CHECKPOINT_SUFFIX)

    def _receipts(self) -> dict[Path, dict[str, Any]]:
        paths = map(self.in_format, FORMATS)
        return {path: receipt for path in paths if (receipt := read_receipt(path))}

    def finished(self, wanted: Mapping[str, Any]) -> dict[str, Any] | None:
        """The result's attributes, if there is one. One that is not as `wanted` is refused."""
        if self.hdf5.exists():
            return attributes_of_run(self.hdf5, wanted, _REMEDY)
        receipts = self._receipts()
        for path, receipt in receipts.items():
            if problem := difference(receipt, wanted):
                raise InputError(f"{path} ({_REMEDY}): it {problem}")
        if self.export in receipts and not self.with_hdf5:
            return receipts[self.export]
        if self.export.exists():
            hint = ", and --no-hdf5 takes it as finished" * (self.export in receipts)
            raise InputError(f"{self.export} exists ({_REMEDY}{hint})")
        return None

    def came_from(self, path: Path) -> bool:
        """Whether there is a result, and it names this very input."""
        try:
            exists = self.hdf5.exists()
            stored = hdf5.read_attributes(self.hdf5) if exists else read_receipt(self.export)
            if not stored:
                return False
            return stored.get("input_stamp") == file_stamp(path) or path.samefile(stored["input"])
        except (InputError, OSError, KeyError):
            return False

    def tidy(self, keep_checkpoint: bool) -> None:
        for path in (self.hdf5, self.export, receipt_of(self.export), self.checkpoint):
            clear_leftovers(path)
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)
            if slices_beside(self.checkpoint).is_dir():
                shutil.rmtree(slices_beside(self.checkpoint))

    def seal(self, partial: Path, attributes: Mapping[str, Any], identity: Iterable[str]) -> None:
        """Record how the new result came about, and remove what it makes stale.

        `identity` names the attributes that tell one run from another.
        """
        same_run = {name: attributes[name] for name in identity}
        stale = [path for path, old in self._receipts().items() if difference(old, same_run)]
        for path in map(self.in_format, FORMATS):
            if is_export(path) or path in stale:
                path.unlink()
                receipt_of(path).unlink(missing_ok=True)
        if self.with_hdf5:
            hdf5.annotate(partial, attributes)
        else:
            self.hdf5.unlink(missing_ok=True)
            write_receipt(self.export, partial, attributes)


def file_stamp(path: Path) -> str:
    """Changes whenever the file may have, which saves reading a finished input again."""
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"
