"""Which files in a directory are configurations, and in which order. Not collective."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX
from lqcd_mpi.io.formats import EXTENSIONS, SAMPLE_BYTES, foreign_kind, format_of, hdf5, nersc
from lqcd_mpi.io.records import exported_from
from lqcd_mpi.io.transforms import has_transform_name, transform_format_of

_COMPANIONS = re.compile(
    r"\.(log|out|err|info|txt|md|json|csv|xml|yaml|sh|py|png|pdf|svg|jpg|tmp|partial|lock|[oe]\d+)"
    r"(\.(gz|bz2|xz|zst|old))?$",
    re.IGNORECASE,
)
# Grid's binary checkpointers and openQCD give these no header.
_RANDOM_STATES = re.compile(r"(?<![a-z])(rng|ranlux|rlxd)(state|s)?(?![a-z])", re.IGNORECASE)


class Listing(NamedTuple):
    configurations: list[Path]
    ignored: list[Path]


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], path.name


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SAMPLE_BYTES)


def _holds_the_state_of_a_run(path: Path) -> bool:
    """One of our checkpoints, or another code's random numbers."""
    try:
        start = _start_of(path) if path.is_file() else b""
    except OSError:
        return False
    if path.suffix == CHECKPOINT_SUFFIX and hdf5.recognises(start):
        return True
    unknown = start and not format_of(start) and not foreign_kind(start)
    return nersc.holds_random_state(start) or bool(unknown and _RANDOM_STATES.search(path.name))


def _is_configuration(path: Path) -> bool:
    """When in doubt, yes: a damaged file must be reported, never left out silently."""
    if has_transform_name(path):
        return False
    if path.suffix == CHECKPOINT_SUFFIX or (path.exists() and not path.is_file()):
        return False
    try:
        start = _start_of(path)
    except OSError:
        return not _COMPANIONS.search(path.name)
    if _holds_the_state_of_a_run(path):
        return False
    if format_of(start):
        return not exported_from(path)
    if _COMPANIONS.search(path.name):
        return False
    is_text = start and not re.search(rb"[\0-\x06]", start)
    return not is_text or bool(foreign_kind(start)) or path.suffix.lower() in EXTENSIONS


def list_directory(directory: Path) -> Listing:
    listing = Listing([], [])
    for path in sorted(directory.iterdir(), key=_natural_key):
        if not path.name.startswith("."):
            (listing.configurations if _is_configuration(path) else listing.ignored).append(path)
    if not listing.configurations:
        raise InputError(f"{directory}: the directory holds no configurations")
    return listing


def list_inputs(inputs: Sequence[Path], with_transforms: bool = False) -> Listing:
    """Files as they are given, and the contents of directories in natural order."""
    listing = Listing([], [])
    for path in inputs:
        try:
            is_ensemble = path.is_dir() and not transform_format_of(path)
            found = list_directory(path) if is_ensemble else Listing([path], [])
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        listing.configurations.extend(found.configurations)
        listing.ignored.extend(found.ignored)
    # A shell's * brings these along. Given alone, they are refused by name.
    states = {path for path in inputs if _holds_the_state_of_a_run(path)}
    states |= {path for path in inputs if has_transform_name(path) and not with_transforms}
    others = [path for path in listing.configurations if path not in states]
    return Listing(others, listing.ignored + sorted(states)) if others else listing


def check_not_an_input(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        return path.stat().st_dev, path.stat().st_ino

    protected = {identity(path) for path in inputs if path.exists()}
    for output in outputs:
        if output.exists() and identity(output) in protected:
            raise InputError(
                f"{output} is an input, and inputs are never changed: choose another -o"
            )
