"""`convert`: the same links in another format, or rotated; or their gauge transformation."""

from argparse import Namespace
from pathlib import Path

from lqcd_mpi.checks import user_path
from lqcd_mpi.cli import status, words
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, check_not_an_input, find_inputs, reader_from
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import with_gauge_type
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS
from lqcd_mpi.io.header import PERIODIC
from lqcd_mpi.io.names import distinct_names
from lqcd_mpi.io.stream import Stream
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS, transform_format_of
from lqcd_mpi.io.writing import FIELDS, WRITTEN, check_target, choose_format, write
from lqcd_mpi.lattice.signs import NO_SIGNS


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or directories")
    add("-o", "--output", required=True, help="a file, or for several inputs a directory")
    formats = f"{', '.join(FORMATS)}; for a transformation {', '.join(TRANSFORM_FORMATS)}"
    add("--format", help=f"{formats} (default: from the output's extension)")
    add(
        "--field",
        type=words.among(FIELDS),
        choices=FIELDS,
        default="links",
        help="(default: links)",
    )
    add("--apply", type=Path, metavar="G", help="rotate the links by this transformation")
    add("--precision", type=int, choices=(32, 64), help="(default: the format's highest)")
    add("--project", action="store_true", help="project the links to SU(3)")
    add("--label", help="text for the header (default: the input's name)")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    parser.add_reading()


def main(options: Namespace, console: Console) -> int:
    output = user_path(options.output)
    of_links = options.field == "links"
    if of_links and not options.format and output.suffix.lower() not in EXTENSIONS:
        raise InputError(f"give --format: the name {output} does not imply one")
    format, precision = choose_format(output, options.format, options.precision, options.field)
    inputs = find_inputs(options.inputs, console, with_transforms=not of_links)
    if options.apply and not (of_links and len(inputs) == 1):
        raise InputError("--apply rotates the links of one configuration")
    if options.project and not of_links:
        raise InputError("--project is for links: a transformation is copied as it is")

    def plan() -> dict[Path, Path]:
        targets = {inputs[0]: output}
        is_folder = (output.is_dir() or options.output.endswith("/")) and not transform_format_of(
            output
        )
        if inputs != options.inputs[:1] or is_folder:
            extension = WRITTEN[format].extension
            targets = {p: output / (name + extension) for p, name in distinct_names(inputs).items()}
        check_not_an_input(list(targets.values()), [*inputs, *filter(None, [options.apply])])
        for target in targets.values():
            check_target(target, format, options.overwrite)
        return targets

    targets, failed = console.ranks.on_root(plan), []
    for path, target in targets.items():
        try:
            stream = with_gauge_type(_source(path, options, console), format)
            write(stream, target, format, precision, options.label, overwrite=True)
            console.say(f"{path} -> {target} ({format}, {precision} bits)")
        except InputError as error:
            console.error(str(error))
            failed.append(path.name)
    if len(targets) > 1:
        names = f"; failed: {', '.join(failed)}" if failed else ""
        console.say(f"{len(targets) - len(failed)} of {len(targets)} converted{names}")
    return status.BAD_INPUT if failed else status.DONE


def _source(path: Path, options: Namespace, console: Console) -> Stream:
    reader = reader_from(options, console)
    if options.field == "transform":
        return TransformFile(path, reader).stream()
    file = reader.open(path)
    if options.apply:
        transform = TransformFile(options.apply, reader, file.windows)
        return transform.applied_to(file.stream(project=True))
    if not options.project:
        if (boundary := file.findings.boundary) != PERIODIC:
            console.warn(f"{path}: {boundary} boundaries; the links are copied as they are")
        if (signs := file.findings.signs) != NO_SIGNS:
            console.warn(f"{path}: its signs ({signs}) are copied; --project removes them")
    return file.stream(options.project)
