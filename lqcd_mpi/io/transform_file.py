"""Opens and verifies a gauge transformation, another code's or our own. Collective."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import Checksum, Piece, Provenance, StreamedField, scidac_checksum
from lqcd_mpi.fields.survey import ROUNDING_DISTANCE
from lqcd_mpi.io.catalogue import ALL_FORMATS, configuration_name
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.header import Contents
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.verify import Verifier
from lqcd_mpi.lattice import Columns, Field, Margins, Window, Windows
from lqcd_mpi.lattice.links import mean_matrices, su3_defects


class Transform(NamedTuple):
    """A G to apply. Its `name` goes into the provenance, and its `subject` into messages.

    `provenance` is that of the links which it gave. `load` returns a new field each time.
    """

    name: str
    subject: str
    provenance: Provenance
    load: Callable[[Window], Field]


def check_in_su3(distance: float) -> None:
    """Refuses a G whose matrices are at this greatest distance from SU(3)."""
    if not distance <= ROUNDING_DISTANCE:
        raise InputError(f"matrices outside SU(3) by {distance:.1e}: it is no transformation")


class TransformFile:
    """An open file of G.

    Making one reads it through. If it is for given `windows`, it must have their extents.
    """

    def __init__(self, path: Path, reader: Reader, windows: Windows | None = None) -> None:
        self.path, ranks = path, reader.ranks
        reader = replace(reader, extents=windows.extents) if windows else reader
        with about(path):
            self._content, key, header = reader.content_of(path)
            if "transform" in header.extras:
                header.checksum, header.contents = header.contents.fields["transform"], Contents()
            elif header.field != "transform":
                raise InputError("it holds links, and no gauge transformation")
            self.header, self._format = header, ALL_FORMATS[key]
            self.windows = windows or Windows.of_slices(header.extents, ranks, reader.grid)
            self.provenance = Provenance.of(header.metadata)
            self.verifier = Verifier(header, reader.strict)
            self._verify()
        for warning in self.verifier.warnings:
            ranks.warn(f"{path}: {warning}")

    def piece(self, window: Window, *running: Checksum) -> Piece:
        """G in a window, as it is stored. Collective within a team."""
        if self._format.module is hdf5:
            (field,) = hdf5.read_field(self._content.path, "transform", window, *running)
        else:
            (field,) = self._format.read(self._content.path, self.header, window, *running)
        return Piece(window, (), {"transform": field})

    def _verify(self) -> None:
        running, *_ = *self._format.checksums(self.header), scidac_checksum()

        def survey(piece: Piece) -> Columns:
            field = piece.extras["transform"]
            with np.errstate(all="ignore"):
                return {"distance": su3_defects([field])[:, 0, 0], "mean": mean_matrices(field)}

        table = StreamedField(self.windows, lambda w: self.piece(w, running)).scan(
            survey, Margins(0, 0)
        )
        self.verifier.check_sums(self.windows.ranks, running.total(self.windows.ranks), {})
        self.distance = float(table["distance"].max())
        check_in_su3(self.distance if np.isfinite(table["mean"]).all() else np.inf)
        self.mean_trace = complex(np.trace(table["mean"].mean(axis=0)) / 3)

    def transform(self) -> Transform:
        def load(window: Window) -> Field:
            return self.piece(window).extras["transform"]

        return Transform(self.path.name, str(self.path), self.provenance, load)

    def stream(self) -> StreamedField:
        metadata = {"label": configuration_name(self.path), **self.header.metadata}
        return StreamedField(self.windows, self.piece, self.provenance, metadata)
