"""`convert`: the same links in another format, rotated or smeared; or their G."""

from argparse import Namespace
from pathlib import Path

from lqcd_mpi.cli.options import Parser, context_from, settings_from, status_of
from lqcd_mpi.io.catalogue import FORMATS, TRANSFORM_FORMATS
from lqcd_mpi.io.writing import FIELDS
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.convert_job import ConvertJob, ConvertSettings
from lqcd_mpi.run.job import Result, worst_of
from lqcd_mpi.steps.smear.settings import Smear


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or directories")
    add("-o", "--output", required=True, help="a file, or for several inputs a directory")
    formats = f"{', '.join(FORMATS)}; for a transformation {', '.join(TRANSFORM_FORMATS)}"
    add("--format", help=f"{formats} (default: from the output's extension)")
    parser.add_choice("--field", FIELDS, "what to write (default: links)", default="links")
    add("--apply", type=Path, metavar="G", help="rotate by this G, or by each one's in a directory")
    add("--precision", type=int, choices=(32, 64), help="in bits (default: the highest)")
    parser.add_switch("--project", "project the links to SU(3), however far they are")
    add("--label", help="text for the header (default: the input's name)")
    parser.add_switch("--overwrite", "replace outputs that exist")
    parser.add_settings(ConvertSettings)
    parser.add_reading()
    parser.add_stopping()


def main(options: Namespace, console: Console) -> int:
    settings = settings_from(options, ConvertSettings)
    job = ConvertJob(
        output=options.output,
        format=options.format,
        precision=options.precision,
        field=options.field,
        apply=options.apply,
        smear=Smear.of_words(settings.smear, settings.allow),
        project=options.project,
        label=options.label,
        overwrite=options.overwrite,
        given=settings.couplings.given(),
    )
    converted = job.run(context_from(options, console), options.inputs)
    outcomes = [outcome for _, outcome in converted]
    left = [path.name for path, outcome in converted if outcome.result is not Result.DONE]
    if len(converted) > 1:
        is_stopped = any(one.result in (Result.CHECKPOINTED, Result.WAITING) for one in outcomes)
        names = f"; {'left' if is_stopped else 'failed'}: {', '.join(left)}" if left else ""
        console.say(f"{len(converted) - len(left)} of {len(converted)} converted{names}")
    return status_of(worst_of(outcomes), console)
