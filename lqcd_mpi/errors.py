"""The errors and warnings that users meet."""


class InputError(Exception):
    """Bad usage, or a file that cannot be read or written. Raised on all ranks together."""


class InputWarning(UserWarning):
    """An input is usable, but something about it should be known."""


class StopRequested(Exception):
    """A signal or the time limit ended the run. Raised on all ranks together."""
