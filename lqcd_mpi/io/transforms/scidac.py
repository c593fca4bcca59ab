"""A LIME file of one colour matrix a site, for QIO (so Chroma and MILC) and for Grid (Hadrons).

QIO wants the private record before the user's, and Grid after it. Each skips what it is not
looking for, so the file has the pair in both orders.
"""

import math
from pathlib import Path

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.checksums import scidac_checksum
from lqcd_mpi.fields.stream import Stream
from lqcd_mpi.io.atomic import write_at
from lqcd_mpi.io.blocks import read_in_site_order, write_transform
from lqcd_mpi.io.formats import lime
from lqcd_mpi.io.header import Header, NotLinks
from lqcd_mpi.io.labels import labels_to_write
from lqcd_mpi.parallel.grid import Extents

# Grid aborts on any number of its records that is missing.
_FOR_GRID = {"recordtype": 0, "spins": 1}
_GRIDS_NUMBERS = (
    "data_start link_trace plaquette checksum scidac_checksuma scidac_checksumb sequence_number"
)


def recognises(path: Path, start: bytes) -> bool:
    try:
        if lime.recognises(start):
            with path.open("rb") as file:
                lime.read_header(file, path.stat().st_size, None)
    except InputError as error:
        return isinstance(error, NotLinks)
    return False


def read_header(path: Path, extents: Extents | None) -> Header:
    with path.open("rb") as file:
        return lime.read_header(file, path.stat().st_size, extents, matrices=1)


read_links = read_in_site_order


def write(path: Path, stream: Stream, precision: int) -> None:
    ranks, extents, label = stream.windows.ranks, stream.windows.extents, stream.metadata["label"]
    length = math.prod(extents) * 144
    private = "scidac-private-record-xml", lime.record_description(precision, 1, **_FOR_GRID)
    names = {"name": label, "moduleName": "lqcd_mpi", "moduleType": "lqcd_mpi", "moduleXml": ""}
    user = lime.text_record("scidac-record-xml", lime.xml("GenericFieldMetadata", **names))
    dimension = "".join(f"<elem>{extent}</elem>" for extent in extents)
    unused = "".join(f"<{tag}>0</{tag}>" for tag in _GRIDS_NUMBERS.split())
    grid = f"<FieldMetaData><nd>4</nd><dimension>{dimension}</dimension>{unused}</FieldMetaData>"
    opening = ranks.broadcast(
        lime.file_records(extents, label=label, **labels_to_write(stream.attributes))
        + lime.text_record(*private, lime.OPENS)
        + user
        + lime.text_record("grid-format", grid)
        + user
        + lime.text_record(*private)
        + lime.record_head("ildg-binary-data", length, 0)
    )
    running = scidac_checksum()
    write_transform(path, stream, len(opening), np.dtype(">f8"), running)
    closing = lime.checksum_record(running.total(ranks))
    ranks.on_root(lambda: write_at(path, 0, opening))
    ranks.on_root(lambda: write_at(path, len(opening) + length, closing))
