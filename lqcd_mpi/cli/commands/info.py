"""`info`: what a file holds, as it is stored."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, reader_from
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.header import one_line
from lqcd_mpi.parallel.grid import spell


def add_options(parser: Parser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_reading()


def describe(field: GaugeField) -> dict[str, Any]:
    header, findings = field.header, field.findings
    assert header
    conditions: dict[str, float] = {}
    for gauge in GAUGES.values():
        if gauge.info_keys:
            found = gauge.condition(field.links, None)
            conditions |= {key: getattr(found, part) for key, part in gauge.info_keys.items()}
    return {
        "format": header.format,
        "lattice": list(header.extents),
        "precision": 8 * header.dtype.itemsize,
        "byte_order": "big" if header.dtype.str[0] == ">" else "little",
        "rows": header.rows,
        "checksum": findings.checksum,
        "boundary": findings.boundary,
        "plaquette": findings.plaquette,
        "link_trace": findings.link_trace,
        "su3_distance": findings.distance,
        **conditions,
    }


def main(options: Namespace, console: Console) -> int:
    field = reader_from(options, console).read(options.file)
    facts, metadata = describe(field), field.metadata
    if options.json:
        console.say(json.dumps(facts | {"metadata": metadata}, default=str))
    else:
        facts["lattice"] = spell(facts["lattice"])
        rows = [(name, str(value)) for name, value in facts.items()]
        rows += [(f"metadata.{name}", one_line(str(value))) for name, value in metadata.items()]
        console.table(rows)
    return status.DONE
