"""`convert`: the same links in another format, or rotated; or their gauge transformation."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from lqcd_mpi.checks import user_path
from lqcd_mpi.cli.options import Parser, find_inputs, reader_from, status_of
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import PERIODIC, Couplings, Stream
from lqcd_mpi.io.catalogue import EXTENSIONS, FORMATS, TRANSFORM_FORMATS
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.writing import FIELDS, choose_format, write
from lqcd_mpi.lattice import TWO_STEPS
from lqcd_mpi.lattice.signs import NO_SIGNS
from lqcd_mpi.parallel import Teams
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.plan import plan_conversions
from lqcd_mpi.run.stopping import Schedule
from lqcd_mpi.steps.rotate import rotated


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or directories")
    add("-o", "--output", required=True, help="a file, or for several inputs a directory")
    formats = f"{', '.join(FORMATS)}; for a transformation {', '.join(TRANSFORM_FORMATS)}"
    add("--format", help=f"{formats} (default: from the output's extension)")
    parser.add_choice("--field", FIELDS, "(default: links)", default="links")
    add("--apply", type=Path, metavar="G", help="rotate by this G, or by each one's in a directory")
    add("--precision", type=int, choices=(32, 64), help="(default: the format's highest)")
    parser.add_switch("--project", "project the links to SU(3), however far they are")
    add("--label", help="text for the header (default: the input's name)")
    parser.add_switch("--overwrite", "replace outputs that exist")
    parser.add_couplings()
    parser.add_reading()


def main(options: Namespace, console: Console) -> int:
    output, of_links, ranks = user_path(options.output), options.field == "links", console.ranks
    if of_links and not options.format and output.suffix.lower() not in EXTENSIONS:
        raise InputError(f"give --format: the name {output} does not imply one")
    if not of_links and (options.project or options.apply):
        raise InputError("--project and --apply are for links: a transformation is copied as it is")
    format, bits = choose_format(output, options.format, options.precision, options.field)
    given, reader = Couplings.checked(options.beta, options.g2), reader_from(options, console)
    reader = replace(reader, however_far=options.project)
    inputs = find_inputs(options.inputs, console, with_transforms=not of_links)
    is_folder = inputs != options.inputs[:1] or options.output.endswith("/")
    wishes = output, is_folder, format, options.apply, options.overwrite
    tasks = ranks.on_root(lambda: plan_conversions(inputs, *wishes))

    def one(number: int) -> Outcome:
        path, target, transform = tasks[number]
        with claimed(ranks, target):
            stream = _source(path, transform, reader, options).labelled(options.label)
            if (provenance := stream.provenance.using(given)).alpha != stream.provenance.alpha:
                ranks.warn(f"{path}: at this g^2 its alpha is {provenance.alpha:g}")
            stream = replace(stream, provenance=provenance)
            write(stream, target, format, overwrite=options.overwrite, precision=bits)
        reached = stream.metadata.items() if transform else ()
        remarks = [f"{key} = {x:.2e}" for key, x in reached if "theta" in key]
        remarks += [str(provenance.couplings)] * bool(given.attributes())
        console.say("; ".join([f"{path} -> {target} ({format}, {bits} bits)", *remarks]))
        return Outcome(Result.DONE)

    outcomes = Job(Teams(ranks, ranks), console, Schedule(console.signals)).each(len(tasks), one)
    failed = [tasks[n][0].name for n, one in enumerate(outcomes) if one.result is not Result.DONE]
    if len(tasks) > 1:
        names = f"; failed: {', '.join(failed)}" if failed else ""
        console.say(f"{len(tasks) - len(failed)} of {len(tasks)} converted{names}")
    return status_of(outcomes, console)


def _source(path: Path, transform: Path | None, reader: Reader, options: Namespace) -> Stream:
    if options.field == "transform":
        return TransformFile(path, reader).stream()
    if transform:
        original = reader.open(path, TWO_STEPS).stream(project=True)
        with about(path):
            return rotated(original, TransformFile(transform, reader, original.windows))
    file, warn = reader.open(path), reader.ranks.warn
    if not options.project and file.survey.boundary != PERIODIC:
        warn(f"{path}: {file.survey.boundary} boundaries; the links are copied as they are")
    if not options.project and file.survey.signs != NO_SIGNS:
        warn(f"{path}: its signs ({file.survey.signs}) are copied; --project removes them")
    return file.stream(options.project)
