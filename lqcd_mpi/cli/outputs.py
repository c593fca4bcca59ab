"""The output directory of `fix`: what is finished, and what is another run's. Not collective."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import clear_leftovers, remove
from lqcd_mpi.io.ensemble import is_export
from lqcd_mpi.io.formats import FORMATS, hdf5
from lqcd_mpi.io.receipts import read_receipt, receipt_of, write_receipt
from lqcd_mpi.io.runs import CHECKPOINT_SUFFIX, attributes_of_run, difference, slices_beside
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS, transform_format_of
from lqcd_mpi.io.writing import WRITTEN

_REMEDY = "--overwrite replaces it"


@dataclass(frozen=True)
class Outputs:
    """The files of one configuration, in the order of their `formats`."""

    directory: Path
    name: str
    formats: tuple[str, ...]

    def in_format(self, format: str) -> Path:
        return self.directory / (self.name + WRITTEN[format].extension)

    @property
    def files(self) -> list[Path]:
        return list(map(self.in_format, self.formats))

    @property
    def hdf5(self) -> Path:
        return self.in_format("hdf5")

    @property
    def holds_transform(self) -> bool:
        return any(format in ("hdf5", *TRANSFORM_FORMATS) for format in self.formats)

    @property
    def checkpoint(self) -> Path:
        return self.directory / (self.name + CHECKPOINT_SUFFIX)

    def _receipts(self) -> dict[Path, dict[str, Any]]:
        paths = map(self.in_format, WRITTEN)
        return {path: receipt for path in paths if (receipt := read_receipt(path))}

    def finished(self, wanted: Mapping[str, Any]) -> dict[str, Any] | None:
        """The result's attributes, if there is one. One that is not as `wanted` is refused.

        An HDF5 file can supply any other. Without it, only an interrupted run is made again: a
        second fixing may find another copy, which the files of the first would not match.
        """
        if self.hdf5.exists():
            return attributes_of_run(self.hdf5, wanted, _REMEDY)
        receipts = self._receipts()
        is_whole = all(path in receipts for path in self.files)
        for path, receipt in receipts.items():
            if problem := difference(receipt, wanted):
                raise InputError(f"{path} ({_REMEDY}): it {problem}")
            if not is_whole and receipt["formats"] != list(self.formats):
                missing = next(other.name for other in self.files if other not in receipts)
                raise InputError(f"{path} ({_REMEDY}) has no HDF5 file to make {missing} from")
        for path in (*self.files, *map(self.in_format, TRANSFORM_FORMATS)):
            if path.exists() and path not in receipts:
                raise InputError(f"{path} exists ({_REMEDY})")
        return receipts[self.files[0]] if is_whole else None

    def came_from(self, path: Path) -> bool:
        """Whether there is a result, and it names this very input."""
        try:
            exists = self.hdf5.exists()
            stored = hdf5.read_attributes(self.hdf5) if exists else read_receipt(self.files[0])
            if not stored:
                return False
            return stored.get("input_stamp") == file_stamp(path) or path.samefile(stored["input"])
        except (InputError, OSError, KeyError):
            return False

    def tidy(self, keep_checkpoint: bool) -> None:
        clear_leftovers(*self.files, *map(receipt_of, self.files), self.checkpoint)
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)
            remove(slices_beside(self.checkpoint))

    def superseded(self) -> Iterator[Path]:
        """What an earlier fixing wrote in other codes' formats, which a new one would not match."""
        receipts = self._receipts()
        for format in WRITTEN:
            path = self.in_format(format)
            is_transform = format in TRANSFORM_FORMATS and transform_format_of(path)
            if path in receipts or is_transform or (format in FORMATS and is_export(path)):
                yield path

    def make_way(self) -> None:
        """As the first file of this fixing gets its name."""
        for path in self.superseded():
            remove(path)
            receipt_of(path).unlink(missing_ok=True)
        if "hdf5" not in self.formats:
            self.hdf5.unlink(missing_ok=True)

    def record(self, format: str, partial: Path, attributes: Mapping[str, Any]) -> None:
        """How a file that is about to get its name came about, unless the HDF5 file says so."""
        if "hdf5" not in self.formats:
            write_receipt(self.in_format(format), partial, {**attributes, "formats": self.formats})


def file_stamp(path: Path) -> str:
    """Changes whenever the file may have, which saves reading a finished input again."""
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"
