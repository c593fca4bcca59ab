"""`info`: what a file holds, as it is stored."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from lqcd_mpi.api import Configuration
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, load_input
from lqcd_mpi.gauges.conditions import driven_condition, linear_conditions
from lqcd_mpi.io.header import one_line
from lqcd_mpi.lattice.grid import spell


def add_options(parser: Parser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_reading()


def describe(configuration: Configuration) -> dict[str, Any]:
    header, findings = configuration._header, configuration._findings
    assert header
    conditions, driven = (
        linear_conditions(configuration._links),
        driven_condition(configuration._links),
    )
    return {
        "format": header.format,
        "lattice": list(configuration.lattice),
        "precision": 8 * header.dtype.itemsize,
        "byte_order": "big" if header.dtype.str[0] == ">" else "little",
        "rows": header.rows,
        "checksum": findings.checksum,
        "boundary": findings.boundary,
        "plaquette": findings.plaquette,
        "link_trace": findings.link_trace,
        "su3_distance": findings.distance,
        "theta_F": conditions["landau"].theta,
        "theta_coulomb": conditions["coulomb"].theta,
        "H_U": driven.value,
        "theta_H": driven.theta,
    }


def main(options: Namespace, console: Console) -> int:
    configuration = load_input(options.file, options)
    facts, metadata = describe(configuration), dict(configuration.metadata)
    if options.json:
        console.say(json.dumps(facts | {"metadata": metadata}, default=str))
    else:
        facts["lattice"] = spell(facts["lattice"])
        rows = [(name, str(value)) for name, value in facts.items()]
        rows += [(f"metadata.{name}", one_line(str(value))) for name, value in metadata.items()]
        console.table(rows)
    return status.DONE
