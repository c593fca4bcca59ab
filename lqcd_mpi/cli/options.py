"""Options that several commands share."""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from lqcd_mpi.checks import four_numbers, user_path
from lqcd_mpi.cli import words
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.stopping import Schedule
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.ensemble import list_inputs
from lqcd_mpi.io.reading import Reader


class Parser(argparse.ArgumentParser):
    """Errors are one line, and help is printed once."""

    def __init__(self, name: str, summary: str, console: Console) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(
            f"lqcd-mpi {name}", description=summary.capitalize() + ".", allow_abbrev=False
        )
        self._console = console
        for kind, parse in ((float, words.real), (int, words.whole), (Path, user_path)):
            self.register("type", kind, parse)
        self.add_argument(
            "--no-mpi", action="store_true", help="run on one rank, whatever a launcher has set"
        )
        self.add_argument(
            "--grid",
            type=lambda text: four_numbers(text, "--grid"),
            metavar="XxYxZxT",
            help="ranks in each direction (default: the least surface)",
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(message)

    def print_help(self, file: Any = None) -> None:
        self._console.say(self.format_help())

    def add_for(self, function: Callable[..., Any], *flags: str, help: str, **details: Any) -> None:
        """An option with the default of the API function's argument of the same name."""
        name = flags[0].removeprefix("--").replace("-", "_")
        default = inspect.signature(function).parameters[name].default
        shown = "" if default is None else f" (default: {default})"
        self.add_argument(*flags, default=default, help=help + shown, **details)

    def add_lattice(self, help: str) -> None:
        self.add_argument(
            "--lattice",
            type=lambda text: four_numbers(text, "--lattice"),
            metavar="XxYxZxT",
            help=help,
        )

    def add_reading(self) -> None:
        self.add_lattice("the extents, for files that do not give them")
        self.add_argument(
            "--no-verify", action="store_true", help="only warn of a wrong checksum or header"
        )

    def add_groups(self) -> None:
        self.add_argument(
            "--groups",
            type=int,
            metavar="N",
            help="groups of ranks that each take a configuration (default: the most that fit)",
        )

    def add_stopping(self) -> None:
        self.add_argument(
            "--time-limit",
            type=words.duration,
            metavar="TIME",
            help="checkpoint and exit 75 within this time: seconds, 90m, 2h or [D-]HH:MM:SS",
        )
        self.add_argument(
            "--checkpoint-interval",
            type=words.duration,
            default=600.0,
            metavar="TIME",
            help="time between checkpoints (default: 10m)",
        )


def schedule_from(options: argparse.Namespace, console: Console) -> Schedule:
    return Schedule(console.ranks, console.signals, options.checkpoint_interval, options.time_limit)


def reader_from(options: argparse.Namespace, console: Console) -> Reader:
    return Reader(console.ranks, options.grid, options.lattice, strict=not options.no_verify)


def find_inputs(
    inputs: list[Path], console: Console, quiet: bool = False, with_transforms: bool = False
) -> list[Path]:
    found, ignored = console.ranks.on_root(lambda: list_inputs(inputs, with_transforms))
    if ignored and not quiet:
        names = ", ".join(path.name for path in ignored[:5]) + ", ..." * (len(ignored) > 5)
        console.say(f"Passing over {len(ignored)} that are not configurations to read: {names}")
    return found


def check_not_an_input(outputs: list[Path], inputs: list[Path]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        return path.stat().st_dev, path.stat().st_ino

    protected = {identity(path) for path in inputs if path.exists()}
    for output in outputs:
        if output.exists() and identity(output) in protected:
            raise InputError(
                f"{output} is an input, and inputs are never changed: choose another -o"
            )
