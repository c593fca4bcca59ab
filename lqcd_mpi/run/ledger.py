"""The outputs of one name: what is finished, and what is another run's. Not collective."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import Facts, Provenance
from lqcd_mpi.fields.comparisons import checkpoint_difference, result_difference
from lqcd_mpi.io.atomic import clear_leftovers, hidden_beside, prepare_directory, remove, write_text
from lqcd_mpi.io.catalogue import ALL_FORMATS, TRANSFORM_FORMATS, format_at, read_header
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX, discard, smeared_beside
from lqcd_mpi.io.records import exported_from, keep_history, record_of, result_record, write_record
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.settings import Fix

_REMEDY = "--overwrite replaces it"


def _is_export(path: Path, format: str) -> bool:
    if not exported_from(path):
        return False
    key, header = read_header(path)
    return (key, 8 * header.dtype.itemsize) == (format, ALL_FORMATS[format].precisions[0])


@dataclass(frozen=True)
class Outputs:
    """The result files of one configuration, one for each of `formats`, and its checkpoint."""

    directory: Path
    name: str
    formats: tuple[str, ...] = ("hdf5",)

    def in_format(self, format: str) -> Path:
        return self.directory / (self.name + ALL_FORMATS[format].extension)

    @property
    def files(self) -> list[Path]:
        return list(map(self.in_format, self.formats))

    @property
    def hdf5(self) -> Path:
        return self.in_format("hdf5")

    @property
    def checkpoint(self) -> Path:
        return self.directory / (self.name + CHECKPOINT_SUFFIX)

    def of_variant(self, fix: Fix, variant: Variant | None) -> "Outputs":
        """The outputs of one of the results, if these have the directory that the user gave."""
        tol, copy = variant or Variant(fix.tol)
        of_tolerance = f"tol{tol}" if fix.looser_tolerances else ""
        of_copy = "" if copy is None else f"copy{copy + 1:02}"
        return replace(self, directory=self.directory / of_tolerance / of_copy)

    def _present(self) -> list[Path]:
        return list(filter(os.path.exists, map(self.in_format, ALL_FORMATS)))

    def results(self) -> dict[Path, dict[str, Any]]:
        """The attributes of the HDF5 result, or without one, those in each other file's record."""
        if not self.hdf5.exists():
            return {path: found for path in self._present() if (found := result_record(path))}
        with about(f"{self.hdf5} ({_REMEDY})"):
            header = read_header(self.hdf5)[1]
            if "transform" not in header.extras:
                raise InputError("it is no result of fix")
        return {self.hdf5: header.metadata}

    def finished(self, wanted: Facts) -> dict[str, Any] | None:
        """The result's attributes, if there is one. One that is not as `wanted` is refused.

        An HDF5 file can supply any other. Without it, only an interrupted run is made again: a
        second fixing may find another copy, which the files of the first would not match.
        """
        results = self.results()
        for path, stored in results.items():
            if problem := result_difference(Provenance.of(stored), wanted):
                raise InputError(f"{path} ({_REMEDY}): it {problem}")
        if self.hdf5 in results:
            for format, path in zip(self.formats, self.files, strict=True):
                if format != "hdf5" and path.exists() and not _is_export(path, format):
                    remedy = "move it away, and one is made"
                    raise InputError(f"{path} exists, and is no export of {self.hdf5}: {remedy}")
            return results[self.hdf5]
        missing = [path.name for path in self.files if path not in results]
        for path, stored in results.items():
            if missing and stored["formats"] != list(self.formats):
                raise InputError(f"{path} ({_REMEDY}) has no HDF5 file to make {missing[0]} from")
        for path in (*self.files, *map(self.in_format, TRANSFORM_FORMATS)):
            if path.exists() and path not in results:
                raise InputError(f"{path} exists ({_REMEDY})")
        return None if missing else results[self.files[0]]

    def superseded(self) -> Iterator[Path]:
        """An earlier fixing's files in other codes' formats, which a new result would not match."""
        for path in self._present():
            if format_at(path) in TRANSFORM_FORMATS or result_record(path) or exported_from(path):
                yield path

    def enter(self, format: str, partial: Path, attributes: Facts) -> None:
        """Records a file that is about to get its final name.

        The first one removes the old result.
        """
        if format == self.formats[0]:
            for path in self.superseded():
                remove(path)
                record_of(path).unlink(missing_ok=True)
        if "hdf5" not in self.formats:
            self.hdf5.unlink(missing_ok=True)
            write_record(self.in_format(format), partial, {**attributes, "formats": self.formats})
        elif format != "hdf5":  # For when the HDF5 file is moved, or compressed.
            keep_history(self.in_format(format), partial, Provenance.of(attributes))

    def clear_leftovers(self) -> None:
        checkpoints = self.checkpoint, smeared_beside(self.checkpoint)
        clear_leftovers(*self.files, *map(record_of, self.files), *checkpoints, self._order)

    def mark_as_due(self) -> None:
        """Leaves an empty checkpoint, by which `measure` knows that a result is missing."""
        prepare_directory(self.directory)
        self.checkpoint.touch()

    def close(self) -> None:
        """Removes the checkpoint and any order to overwrite, once the result is written."""
        discard(self.checkpoint)
        self._order.unlink(missing_ok=True)

    @property
    def _order(self) -> Path:
        """The file that --overwrite leaves until the new result is written, for any later run."""
        return hidden_beside(self.checkpoint, "overwrite")

    def order_overwrite(self, wanted: Facts) -> None:
        """Writes the order to overwrite this result.

        It is not flushed, which would slow a small job by a tenth: a lost order loses no work.
        """
        is_begun = not (self.checkpoint.exists() or smeared_beside(self.checkpoint).exists())
        self._order.write_text(json.dumps({**wanted, "is_begun": is_begun}))

    def begin_overwrite(self, wanted: Facts) -> bool:
        """Whether an overwrite is ordered.

        The first run to begin it discards the old checkpoint.
        """
        if (order := self.overwrite_order(wanted)) and not order["is_begun"]:
            discard(self.checkpoint)
            write_text(self._order, json.dumps({**order, "is_begun": True}))
        return bool(order)

    def overwrite_order(self, wanted: Facts) -> Facts | None:
        """The stored order to overwrite this result, if it was given for the `wanted` settings."""
        try:
            order = json.loads(self._order.read_bytes())
        except (OSError, ValueError):
            return None
        return None if checkpoint_difference(order, wanted) else order
