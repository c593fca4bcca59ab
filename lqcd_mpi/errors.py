"""The errors and warnings that users meet."""

import contextlib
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
