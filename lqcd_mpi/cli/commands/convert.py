"""`convert`: the same links in another format."""

from argparse import Namespace
from pathlib import Path

from lqcd_mpi.checks import user_path
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs, reader_from
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS
from lqcd_mpi.io.names import distinct_names
from lqcd_mpi.io.writing import check_target, choose_format, write
from lqcd_mpi.lattice.signs import NO_SIGNS


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or directories")
    add("-o", "--output", required=True, help="a file, or for several inputs a directory")
    parser.add_format("(default: from the output's extension)")
    add("--precision", type=int, choices=(32, 64), help="(default: the format's highest)")
    add("--project", action="store_true", help="project the links to SU(3)")
    add("--label", help="text for the header (default: the input's name)")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    parser.add_reading()


def main(options: Namespace, console: Console) -> int:
    output = user_path(options.output)
    if not options.format and output.suffix.lower() not in EXTENSIONS:
        raise InputError(f"give --format: the name {output} does not imply one")
    format, precision = choose_format(output, options.format, options.precision)
    inputs = find_inputs(options.inputs, console)

    def plan() -> dict[Path, Path]:
        targets = {inputs[0]: output}
        if inputs != options.inputs[:1] or output.is_dir() or options.output.endswith("/"):
            extension = FORMATS[format].extension
            targets = {p: output / (name + extension) for p, name in distinct_names(inputs).items()}
        check_not_an_input(list(targets.values()), inputs)
        for target in targets.values():
            check_target(target, options.overwrite)
        return targets

    targets, failed = console.ranks.on_root(plan), []
    for path, target in targets.items():
        try:
            _convert(path, target, format, precision, options, console)
        except InputError as error:
            console.error(str(error))
            failed.append(path.name)
    if len(targets) > 1:
        names = f"; failed: {', '.join(failed)}" if failed else ""
        console.say(f"{len(targets) - len(failed)} of {len(targets)} converted{names}")
    return status.BAD_INPUT if failed else status.DONE


def _convert(
    path: Path, target: Path, format: str, precision: int, options: Namespace, console: Console
) -> None:
    file = reader_from(options, console).open(path)
    stream = file.stream(options.project)
    if (boundary := file.findings.boundary) != "periodic":
        console.warn(f"{path}: {boundary} boundaries; the links are copied as they are")
    if file.findings.signs != NO_SIGNS and not options.project:
        console.warn(
            f"{path}: its signs ({file.findings.signs}) are copied; --project removes them"
        )
    write(stream, target, format, precision, options.label, overwrite=True)
    console.say(f"{path} -> {target} ({format}, {precision} bits)")
