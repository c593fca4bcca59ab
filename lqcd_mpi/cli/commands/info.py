"""`info`: what a file holds, as it is stored."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from lqcd_mpi.checks import one_line
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, find_inputs, reader_from
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.provenance import Facts, Provenance
from lqcd_mpi.fields.stream import Stream
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.io.header import Header
from lqcd_mpi.io.reading import LinkFile, Reader
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.transforms import transform_format_of
from lqcd_mpi.lattice.windows import TWO_STEPS
from lqcd_mpi.parallel.grid import spell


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
    found = {
        "checksum": file.verifier.checksum_status,
        "mean_trace": trace,
        "su3_distance": file.distance,
    }
    return _storage(file.header) | found


def describe(file: LinkFile) -> dict[str, Any]:
    header, survey = file.header, file.survey
    gauges = [kind() for kind in GAUGES.values()]
    table = Stream(file.windows, file.piece).scan(
        lambda piece: {gauge.name: gauge.conditions(piece.links, None) for gauge in gauges},
        TWO_STEPS,
    )
    facts = [gauge.facts(gauge.overall(table[gauge.name])) for gauge in gauges]
    return {
        **_storage(header),
        "rows": header.rows,
        "checksum": file.verifier.checksum_status,
        "boundary": survey.boundary,
        "signs": survey.signs,
        "plaquette": survey.plaquette,
        "link_trace": survey.link_trace,
        "su3_distance": survey.distance,
        **{key: value for some in facts for key, value in some.items()},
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
        facts |= describe(file := reader.open(path, TWO_STEPS))
    provenance = file.provenance
    metadata = {key: value for key, value in file.header.metadata.items() if key != "provenance"}
    if as_json:
        known = {"g2": provenance.couplings.g2, "provenance": provenance.as_plain()}
        console.say(json.dumps(facts | known | {"metadata": metadata}, default=str))
    else:
        facts |= {"lattice": spell(facts["lattice"]), **_history(provenance)}
        facts |= {f"metadata.{name}": value for name, value in metadata.items()}
        console.table([(name, one_line(str(value))) for name, value in facts.items()])


def _history(provenance: Provenance) -> dict[str, str]:
    def listed(facts: Facts) -> str:
        return (
            ", ".join(f"{key} = {x}" for key, x in facts.items() if x not in (None, ""))
            or "unknown"
        )

    couplings = provenance.couplings
    rows = {"couplings": f"{couplings}" + f", for the {couplings.action}" * bool(couplings.action)}
    rows |= {"source": listed(provenance.source), "chain": listed(provenance.chain)}
    for n, step in enumerate(provenance.steps, 1):
        version = f"version {step.version or 'unknown'}"
        rows[f"step {n}"] = f"{step.name}, {version}: {listed(step.parameters)}"
        rows[f"step {n} reached"] = listed(step.outcome)
    return rows
