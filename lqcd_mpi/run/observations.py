"""What `measure` has found, as one file for each input, so that nothing is measured twice.

A record counts while its input and the options are the same, apart from cuts, units and bins.
Not collective.
"""

import contextlib
import hashlib
import io
import json
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi._version import __version__
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import Provenance
from lqcd_mpi.fields.comparisons import Fingerprint
from lqcd_mpi.fields.survey import OPEN
from lqcd_mpi.io.atomic import clear_leftovers, file_stamp, new_file
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.observables.flow import WilsonFlow
from lqcd_mpi.observables.observable import Table
from lqcd_mpi.observables.observation import Observation
from lqcd_mpi.observables.observer import Observer
from lqcd_mpi.parallel import ALONE

# Part of each record's name. It changes only with a release that makes all earlier records wrong.
_GENERATION = "0.2.0"


class Observations:
    """The directory of records for one output. A failed input's record holds its error."""

    def __init__(self, output: Path, observer: Observer, reader: Reader) -> None:
        self.directory = output.with_name(f"{output.name.removesuffix('.json')}.records")
        self._observer, self._reader, self._present = observer, reader, set[str]()
        self._options, self._options_with_cuts = (
            repr((one, reader.extents, reader.strict, _GENERATION))
            for one in (observer.uncut(), observer)
        )

    def _files_of(self, path: Path, options: str) -> tuple[Path, Path]:
        """The paths of an input's observation and of its error, which may be a passing one."""
        digest = hashlib.sha256(os.fsencode(f"{os.path.abspath(path)} {options}"))
        stem = digest.hexdigest()[:32]
        return self.directory / f"{stem}.npz", self.directory / f"{stem}.failed.npz"

    def stamp_of(self, path: Path) -> str:
        """A text that changes when the input does, or its labels, which may be in another file."""
        stamp = ""
        with contextlib.suppress(InputError, OSError):
            stamp = file_stamp(path)
            stamp += repr(Provenance.of(self._reader.header_of(path)[1].metadata))
        return stamp

    def clear_leftovers(self, paths: Sequence[Path]) -> None:
        """Removes the half-written records of these inputs. Call it before any `write`."""
        if files := [file for path in paths for file in self._files_of(path, self._options)]:
            clear_leftovers(*files)

    def write(self, path: Path, stamp: str, found: Observation | str) -> None:
        of_success, of_failure = self._files_of(path, self._options)
        facts: dict[str, Any] = {"error": found}
        arrays: dict[str, Any] = {}
        if isinstance(found, Observation):
            facts = found._asdict() | {"provenance": found.provenance.attributes()}
            for key, table in facts.pop("tables").items():
                for part, own in table._asdict().items():
                    arrays |= {f"{key}/{part}/{name}": values for name, values in own.items()}
        facts |= {"stamp": stamp, "version": __version__}
        target = of_failure if isinstance(found, str) else of_success
        with new_file(ALONE, target, is_cleared=True) as partial, ALONE.together():
            np.savez(content := io.BytesIO(), facts=json.dumps(facts), **arrays)
            partial.write_bytes(content.getvalue())
        if target == of_success:
            of_failure.unlink(missing_ok=True)

    def look(self) -> None:
        """Lists the records that there are now. `read` opens no others.

        An NFS client remembers that a name was missing, long after another node has written it.
        """
        self._present = set(os.listdir(self.directory))

    def is_measured(self, path: Path) -> bool:
        return isinstance(self.read(path), Observation)

    def read(self, path: Path) -> Observation | str | None:
        """The admitted observation, or the reason that there is none. None if no record counts."""
        observer = self._observer
        if not (found := self._find(path, self._options)):
            # Before 0.3.0 the records were cut already, and went by their cuts.
            found, observer = self._find(path, self._options_with_cuts), observer.uncut()
        try:
            return (
                self._observer.admit(observer.cut(found))
                if isinstance(found, Observation)
                else found
            )
        except InputError as error:
            return str(error)

    def _find(self, path: Path, options: str) -> Observation | str | None:
        files = (file for file in self._files_of(path, options) if file.name in self._present)
        return next(filter(None, (self._read(file, path) for file in files)), None)

    def _read(self, file: Path, path: Path) -> Observation | str | None:
        with about(f"cannot read {file}"), ALONE.together():
            try:
                content = file.read_bytes()
            except FileNotFoundError:
                return None
        tables: dict[str, Table] = {}
        try:
            with np.load(io.BytesIO(content)) as record:
                facts = json.loads(record["facts"].item())
                for key, part, name in (n.split("/") for n in record if "/" in n):
                    own = getattr(tables.setdefault(key, Table({}, {})), part)
                    own[name] = record[f"{key}/{part}/{name}"]
            stamp, version = facts.pop("stamp"), facts.pop("version", None)
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None  # It is damaged, and measuring again replaces it.
        if stamp != self.stamp_of(path):
            return None
        if "error" in facts:
            return str(facts["error"])
        if not version and facts["boundary"] == OPEN and WilsonFlow.name in self._options.lower():
            return None  # Release 0.2.0 had another flow at open ends.
        facts["provenance"] = Provenance.of(facts["provenance"])
        facts |= {"subject": str(path), "fingerprint": Fingerprint(*facts["fingerprint"])}
        return Observation(**facts, tables=tables)
