"""Which of the files that are given are configurations, and in which order. Not collective."""

import re
from collections.abc import Sequence
from pathlib import Path

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.catalogue import EXTENSIONS, SAMPLE_BYTES, foreign_kind, format_of
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX
from lqcd_mpi.io.formats import hdf5, nersc
from lqcd_mpi.io.records import exported_from
from lqcd_mpi.io.transforms import gpt
from lqcd_mpi.parallel import ALONE

_COMPANIONS = re.compile(
    r"\.(log|out|err|info|txt|md|json|csv|xml|yaml|sh|py|png|pdf|svg|jpg|tmp|partial|lock|[oe]\d+)"
    r"(\.(gz|bz2|xz|zst|old))?$",
    re.IGNORECASE,
)
_OUR_TRANSFORMS = re.compile(r"\.transform\.[a-z]+$")
# Grid's binary checkpointers and openQCD give these no header.
_RANDOM_STATES = re.compile(r"(?<![a-z])(rng|ranlux|rlxd)(state|s)?(?![a-z])", re.IGNORECASE)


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
    is_ours = _OUR_TRANSFORMS.search(path.name) or path.suffix == CHECKPOINT_SUFFIX
    if is_ours or (path.exists() and not path.is_file()):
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


def list_inputs(
    inputs: Sequence[Path], with_transforms: bool = False
) -> tuple[list[Path], list[Path]]:
    """Files as they are given and directories in natural order; and what is passed over."""
    found, ignored = list[Path](), list[Path]()
    for path in inputs:
        if not path.is_dir() or gpt.recognises(path):
            # A shell's * brings these along. Given alone, they are refused by name.
            is_transform = _OUR_TRANSFORMS.search(path.name) and not with_transforms
            (ignored if is_transform or _holds_the_state_of_a_run(path) else found).append(path)
            continue
        with about(path), ALONE.together():
            inside = sorted((p for p in path.iterdir() if p.name[0] != "."), key=_natural_key)
            if not (own := list(filter(_is_configuration, inside))):
                raise InputError("the directory holds no configurations")
        found, ignored = found + own, ignored + sorted({*inside} - {*own}, key=_natural_key)
    return (found, ignored) if found else (ignored, [])


def check_not_an_input(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        return path.stat().st_dev, path.stat().st_ino

    protected = {identity(path) for path in inputs if path.exists()}
    for output in outputs:
        if output.exists() and identity(output) in protected:
            raise InputError(
                f"{output} is an input, and inputs are never changed: choose another -o"
            )
