"""What `measure` has found, as one file for each input, so that nothing is measured twice.

A record counts while its input, the options and the release are the same. Not collective.
"""

import contextlib
import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi._version import __version__
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Provenance
from lqcd_mpi.fields.comparisons import Fingerprint
from lqcd_mpi.io.atomic import file_stamp, new_file
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.observables.observable import Table
from lqcd_mpi.observables.observer import Observation, Observer
from lqcd_mpi.parallel import ALONE


class Observations:
    """An input that failed has its error in place of an observation."""

    def __init__(self, output: Path, observer: Observer, reader: Reader) -> None:
        self.directory = output.with_name(f"{output.name.removesuffix('.json')}.records")
        self._reader = reader
        self._options = repr((observer, reader.extents, reader.strict, __version__))

    def _file_of(self, path: Path) -> Path:
        digest = hashlib.sha256(os.fsencode(f"{os.path.abspath(path)} {self._options}"))
        return self.directory / f"{digest.hexdigest()[:32]}.npz"

    def stamp_of(self, path: Path) -> str:
        """With the labels, which may lie in another file."""
        stamp = ""
        with contextlib.suppress(InputError, OSError):
            stamp = file_stamp(path)
            stamp += repr(Provenance.of(self._reader.header_of(path)[1].metadata))
        return stamp

    def write(self, path: Path, stamp: str, found: Observation | str) -> None:
        facts: dict[str, Any] = {"stamp": stamp, "error": found}
        arrays: dict[str, Any] = {}
        if isinstance(found, Observation):
            facts = found._asdict() | {"stamp": stamp, "provenance": found.provenance.attributes()}
            for key, table in facts.pop("tables").items():
                for part, own in table._asdict().items():
                    arrays |= {f"{key}/{part}/{name}": values for name, values in own.items()}
        with new_file(ALONE, self._file_of(path)) as partial, ALONE.together():
            np.savez(content := io.BytesIO(), facts=json.dumps(facts), **arrays)
            partial.write_bytes(content.getvalue())

    def is_measured(self, path: Path) -> bool:
        return isinstance(self.read(path, with_tables=False), Observation)

    def read(self, path: Path, with_tables: bool = True) -> Observation | str | None:
        """None if there is no record that counts."""
        tables: dict[str, Table] = {}
        try:
            with self._file_of(path).open("rb") as file, np.load(file) as record:
                facts = json.loads(record["facts"].item())
                if facts.pop("stamp") != self.stamp_of(path):
                    return None
                for key, part, name in (n.split("/") for n in record if with_tables and "/" in n):
                    own = getattr(tables.setdefault(key, Table({}, {})), part)
                    own[name] = record[f"{key}/{part}/{name}"]
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            self._file_of(path).unlink(missing_ok=True)
            return None
        if "error" in facts:
            return str(facts["error"])
        facts["provenance"] = Provenance.of(facts["provenance"])
        facts |= {"subject": str(path), "fingerprint": Fingerprint(*facts["fingerprint"])}
        return Observation(**facts, tables=tables)
