"""`convert`: the same links in another format, or rotated; or their gauge transformation."""

from argparse import Namespace
from pathlib import Path

from lqcd_mpi.checks import user_path
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, find_inputs, reader_from
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.couplings import Couplings
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS, transform_format_of
from lqcd_mpi.io.writing import FIELDS, WRITTEN, check_target, choose_format
from lqcd_mpi.parallel.teams import Teams
from lqcd_mpi.run.converting import Convert, transform_for
from lqcd_mpi.run.inputs import check_not_an_input
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.names import distinct_names
from lqcd_mpi.run.stopping import Schedule


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or directories")
    add("-o", "--output", required=True, help="a file, or for several inputs a directory")
    formats = f"{', '.join(FORMATS)}; for a transformation {', '.join(TRANSFORM_FORMATS)}"
    add("--format", help=f"{formats} (default: from the output's extension)")
    parser.add_choice("--field", FIELDS, "(default: links)", default="links")
    add("--apply", type=Path, metavar="G", help="rotate by this G, or by each one's in a directory")
    add("--precision", type=int, choices=(32, 64), help="(default: the format's highest)")
    add("--project", action="store_true", help="project the links to SU(3)")
    add("--label", help="text for the header (default: the input's name)")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    parser.add_couplings()
    parser.add_reading()


def main(options: Namespace, console: Console) -> int:
    output = user_path(options.output)
    of_links = options.field == "links"
    if of_links and not options.format and output.suffix.lower() not in EXTENSIONS:
        raise InputError(f"give --format: the name {output} does not imply one")
    format, precision = choose_format(output, options.format, options.precision, options.field)
    inputs = find_inputs(options.inputs, console, with_transforms=not of_links)
    if not of_links and (options.project or options.apply):
        raise InputError("--project and --apply are for links: a transformation is copied as it is")
    given, reader = Couplings.checked(options.beta, options.g2), reader_from(options, console)
    convert = Convert(
        reader, format, precision, given, options.project, options.label, options.overwrite
    )

    def plan() -> list[tuple[Path, Path, Path | None]]:
        names, targets = distinct_names(inputs), [output]
        is_folder = output.is_dir() or options.output.endswith("/")
        if inputs != options.inputs[:1] or (is_folder and not transform_format_of(output)):
            targets = [output / (name + WRITTEN[format].extension) for name in names.values()]
        transforms = [
            options.apply and transform_for(name, options.apply) for name in names.values()
        ]
        if len(names) > 1 and options.apply and options.apply in transforms:
            raise InputError(
                "one G rotates one configuration: for several, give --apply a directory"
            )
        check_not_an_input(targets, [*inputs, *filter(None, transforms)])
        for target in targets:
            check_target(target, format, options.overwrite)
        return list(zip(names, targets, transforms, strict=True))

    def one(number: int) -> Outcome:
        console.say(convert(*tasks[number]))
        return Outcome(Result.DONE)

    tasks, everyone = console.ranks.on_root(plan), Teams(console.ranks, console.ranks)
    outcomes = Job(everyone, console, Schedule(console.signals)).each(len(tasks), one)
    failed = [
        path.name for (path, *_), o in zip(tasks, outcomes, strict=True) if o.result != Result.DONE
    ]
    if len(tasks) > 1:
        names = f"; failed: {', '.join(failed)}" if failed else ""
        console.say(f"{len(tasks) - len(failed)} of {len(tasks)} converted{names}")
    return console.conclude(outcomes)
