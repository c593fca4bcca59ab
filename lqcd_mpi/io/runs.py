"""What a long run needs in order to stop, and to know its own files again."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.formats import hdf5

CHECKPOINT_SUFFIX = ".checkpoint"

Request: TypeAlias = Literal["checkpoint", "stop"] | None
# Called on every rank with a count and a figure of progress. All must give the same answer.
Callback: TypeAlias = Callable[[int, float], Request]


def slices_beside(checkpoint: Path) -> Path:
    """The directory in which a streamed run keeps its time slices."""
    return checkpoint.with_name(f"{checkpoint.name}.slices")


def difference(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """In words, the first way in which a stored run is not the wanted one."""
    for name, value in wanted.items():
        # A switch that an older file does not know was off.
        found = stored.get(name, False if isinstance(value, bool) else None)
        if found != value:
            if name == "input_checksum":
                return "was made from another input"
            return f"was made with {name} = {found}, not {value}"
    return None


def attributes_of_run(path: Path, wanted: Mapping[str, Any], remedy: str) -> dict[str, Any]:
    """The file's attributes; it is refused unless they are as `wanted`. Not collective."""
    with about(f"{path} ({remedy})"):
        stored = hdf5.read_attributes(path)
        if problem := difference(stored, wanted):
            raise InputError(f"it {problem}")
    return stored
