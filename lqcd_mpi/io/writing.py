"""Writes configurations, in any format. Collective."""

from dataclasses import replace
from pathlib import Path

from lqcd_mpi.checks import one_of
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import new_file, prepare_directory
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS, format_named
from lqcd_mpi.io.stream import Stream


def choose_format(path: Path, format: str | None, precision: int | None) -> tuple[str, int]:
    format = format_named(format) if format else EXTENSIONS.get(path.suffix.lower(), "hdf5")
    format = one_of(format, "format", FORMATS)
    precisions = FORMATS[format].precisions
    if precision not in (None, *precisions):
        raise InputError(f"{format} is written with {' or '.join(map(str, precisions))} bits")
    return format, precision or precisions[0]


def check_target(path: Path, overwrite: bool) -> None:
    prepare_directory(path.parent)
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists" + " (--overwrite replaces it)" * path.is_file())


def write(
    stream: Stream,
    path: Path,
    format: str | None = None,
    precision: int | None = None,
    label: str | None = None,
    overwrite: bool = False,
) -> None:
    ranks = stream.windows.ranks
    format, precision = choose_format(path, format, precision)
    if not stream.metadata.get("converged", True):
        raise InputError(f"not writing {path}: its gauge fixing did not converge")
    ranks.on_root(lambda: check_target(path, overwrite))
    if label is not None:
        stream = replace(stream, metadata={**stream.metadata, "label": label})
    with new_file(ranks, path) as partial:
        FORMATS[format].module.write(partial, stream, precision)
