"""All that a command prints. Only the first rank of a run, or of a group, speaks."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

from lqcd_mpi.checks import one_line
from lqcd_mpi.errors import InputWarning
from lqcd_mpi.parallel import ALONE, Ranks, Teams
from lqcd_mpi.progress import progress_bar
from lqcd_mpi.run.stopping import Signals

_LOG_SECONDS = 10


class Console:
    def __init__(self, ranks: Ranks, signals: Signals, has_the_bar: bool = True) -> None:
        self.ranks, self.signals, self._has_the_bar = ranks, signals, has_the_bar
        self._write: Callable[..., None] = print

    def for_group(self, groups: Teams) -> "Console":
        return Console(groups.own, self.signals, has_the_bar=groups.place == 0)

    def say(self, text: str, stream: TextIO | None = None) -> None:
        if self.ranks.rank == 0:
            stream = stream or sys.stdout
            # A closed pipe or a full log must not cost the work.
            with contextlib.suppress(OSError):
                self._write(text + "\n", end="", file=stream)  # In one piece, as groups share it.
                stream.flush()

    def warn(self, text: str) -> None:
        self.say(f"warning: {one_line(text)}", sys.stderr)

    def show_warning(self, message: Warning | str, category: type[Warning]) -> None:
        """Prints a Python warning. An InputWarning is printed by whichever rank issued it."""
        (Console(ALONE, self.signals) if category is InputWarning else self).warn(str(message))

    def error(self, text: str) -> None:
        self.say(f"error: {one_line(text)}", sys.stderr)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        self.say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))

    @contextlib.contextmanager
    def progress(self, title: str) -> Iterator[Callable[[float, str], None]]:
        """Gives a function to call with the fraction done and a remark.

        It draws a bar on a terminal, and otherwise prints a line every ten seconds.
        """
        if self.ranks.rank == 0 and self._has_the_bar and sys.stdout.isatty():
            from tqdm import tqdm

            self._write = tqdm.write
            with progress_bar(title, is_shown=True) as draw:
                yield draw
            return
        last = time.monotonic()

        def log(_fraction: float, remark: str) -> None:
            nonlocal last
            if time.monotonic() - last > _LOG_SECONDS and not sys.stdout.isatty():
                last = time.monotonic()
                self.say(f"{title}: {remark}")

        yield log
