"""The errors and warnings that users meet."""

import contextlib
import itertools
import sys
import traceback
import warnings
from collections.abc import Iterator


class InputError(Exception):
    """Bad usage, or a file that cannot be read or written. Raised on all ranks together."""


class InputWarning(UserWarning):
    """An input is usable, but something about it should be known."""


class StopRequested(Exception):
    """A callback asked to stop, and the checkpoint is written. Raised on all ranks together."""


@contextlib.contextmanager
def about(subject: object) -> Iterator[None]:
    """Name the file or configuration in any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def warn(message: str) -> None:
    """An InputWarning that points at the line which called into the package."""
    modules = [f.f_globals.get("__name__", "") for f, _ in traceback.walk_stack(sys._getframe())]
    inside = itertools.takewhile(lambda name: name.startswith("lqcd_mpi."), modules)
    warnings.warn(message, InputWarning, stacklevel=1 + len(list(inside)))
