"""Opens and verifies a gauge transformation, another code's or our own. Collective."""

from pathlib import Path

import numpy as np

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields.checksums import Checksum, scidac_checksum
from lqcd_mpi.fields.provenance import Provenance
from lqcd_mpi.fields.stream import Piece, Stream
from lqcd_mpi.fields.survey import MAX_SU3_DISTANCE
from lqcd_mpi.io.formats import configuration_name, hdf5, read_header
from lqcd_mpi.io.header import Contents, Header
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.records import with_labels_beside
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS, transform_format_of
from lqcd_mpi.io.verify import Verifier
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.links import mean_matrices, su3_defects
from lqcd_mpi.lattice.windows import Columns, Margins, Window, Windows
from lqcd_mpi.parallel.grid import Extents, spell


def _header_of(path: Path, extents: Extents | None) -> tuple[str | None, Header]:
    """The key in TRANSFORM_FORMATS is None for our own HDF5 file."""
    if key := transform_format_of(path):
        return key, with_labels_beside(
            path, TRANSFORM_FORMATS[key].module.read_header(path, extents)
        )
    header = read_header(path, None)[1]
    if "transform" not in header.extras:
        raise InputError("it holds links, and no gauge transformation")
    header.checksum = header.contents.fields["transform"]
    header.contents = Contents()
    return None, header


class TransformFile:
    """Making one reads it through. If it is for given `windows`, it must have their extents."""

    def __init__(self, path: Path, reader: Reader, windows: Windows | None = None) -> None:
        self.path, ranks = path, reader.ranks
        wanted = windows.extents if windows else reader.extents
        with about(path):
            self._key, self.header = ranks.on_root(lambda: _header_of(path, wanted))
            if wanted not in (None, extents := self.header.extents):
                raise InputError(
                    f"the transformation is {spell(extents)}, not {spell(wanted or ())}"
                )
            self.windows = windows or Windows.of_slices(extents, ranks, reader.grid)
            self.verifier = Verifier(self.header, reader.strict)
            self._verify(self.verifier)
        self.provenance = Provenance.of(self.header.metadata)

    def _read(self, window: Window, *running: Checksum) -> Field:
        if self._key is None:
            return hdf5.read_field(self.path, "transform", window, *running)[0]
        module = TRANSFORM_FORMATS[self._key].module
        return module.read_links(self.path, self.header, window, *running)[0]

    def _verify(self, verifier: Verifier) -> None:
        header, ranks = self.header, self.windows.ranks
        own = TRANSFORM_FORMATS[self._key].checksums(header) if self._key else []
        running = own[0] if own else scidac_checksum()

        def survey(piece: Piece) -> Columns:
            (field,) = piece.links
            with np.errstate(all="ignore"):
                return {"distance": su3_defects([field])[:, 0, 0], "mean": mean_matrices(field)}

        stream = Stream(
            self.windows, lambda window: Piece(window, [self._read(window, running)], {})
        )
        table = stream.scan(survey, Margins(0, 0))
        verifier.check_sums(ranks, running.total(ranks), {})
        for warning in verifier.warnings:
            ranks.warn(f"{self.path}: {warning}")
        self.distance = float(table["distance"].max())
        if not (self.distance <= MAX_SU3_DISTANCE and np.isfinite(table["mean"]).all()):
            raise InputError(
                f"matrices outside SU(3) by {self.distance:.1e}: it is no gauge transformation"
            )
        self.mean_trace = complex(np.trace(table["mean"].mean(axis=0)) / 3)

    def field(self, window: Window) -> Field:
        """As it is stored. Collective within a team."""
        with about(self.path):
            return self._read(window)

    def stream(self) -> Stream:
        metadata = {"label": configuration_name(self.path), **self.header.metadata}

        def load(window: Window) -> Piece:
            return Piece(window, (), {"transform": self.field(window)})

        return Stream(self.windows, load, self.provenance, metadata)
