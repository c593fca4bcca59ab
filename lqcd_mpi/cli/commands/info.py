"""`info`: what a file holds, as it is stored."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, find_inputs, reader_from
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.io.header import Header, one_line
from lqcd_mpi.io.reading import LinkFile, Reader
from lqcd_mpi.io.stream import Stream
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.transforms import transform_format_of
from lqcd_mpi.lattice.windows import Margins
from lqcd_mpi.parallel.grid import spell

_MARGINS = Margins(2, 2)


def add_options(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="files or directories")
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each file")
    parser.add_reading()


def _storage(header: Header) -> dict[str, Any]:
    return {
        "format": header.format,
        "field": "links" if header.matrices == 4 else "transform",
        "lattice": list(header.extents),
        "precision": 8 * header.dtype.itemsize,
        "byte_order": "big" if header.dtype.str[0] == ">" else "little",
    }


def _describe_transform(file: TransformFile) -> dict[str, Any]:
    trace = [file.mean_trace.real, file.mean_trace.imag]
    found = {"checksum": file.checksum, "mean_trace": trace, "su3_distance": file.distance}
    return _storage(file.header) | found


def describe(file: LinkFile) -> dict[str, Any]:
    header, findings = file.header, file.findings
    gauges = {name: gauge for name, gauge in GAUGES.items() if gauge.info_keys}
    table = Stream(file.windows, file.piece).scan(
        lambda piece: {name: gauge.conditions(piece.links, None) for name, gauge in gauges.items()},
        _MARGINS,
    )
    conditions = {
        key: getattr(gauge.overall(table[name]), part)
        for name, gauge in gauges.items()
        for key, part in gauge.info_keys.items()
    }
    return {
        **_storage(header),
        "rows": header.rows,
        "checksum": findings.checksum,
        "boundary": findings.boundary,
        "signs": findings.signs,
        "plaquette": findings.plaquette,
        "link_trace": findings.link_trace,
        "su3_distance": findings.distance,
        **conditions,
    }


def main(options: Namespace, console: Console) -> int:
    paths = find_inputs(options.files, console, quiet=options.json, with_transforms=True)
    reader = reader_from(options, console)
    outcome = status.DONE
    for n, path in enumerate(paths):
        if n and not options.json:
            console.say("")
        try:
            _show(path, reader, options.json, console)
        except InputError as error:
            console.error(str(error))
            outcome = status.BAD_INPUT
    return outcome


def _show(path: Path, reader: Reader, as_json: bool, console: Console) -> None:
    facts: dict[str, Any] = {"file": str(path)}
    file: LinkFile | TransformFile
    if console.ranks.on_root(lambda: transform_format_of(path)):
        facts |= _describe_transform(file := TransformFile(path, reader))
    else:
        facts |= describe(file := reader.open(path, _MARGINS))
    metadata = file.header.metadata
    if as_json:
        console.say(json.dumps(facts | {"metadata": metadata}, default=str))
    else:
        facts["lattice"] = spell(facts["lattice"])
        facts |= {f"metadata.{name}": value for name, value in metadata.items()}
        console.table([(name, one_line(str(value))) for name, value in facts.items()])
