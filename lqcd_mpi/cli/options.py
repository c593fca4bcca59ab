"""The options that commands share, and the options of declared settings."""

import argparse
import functools
import itertools
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar, get_args

from lqcd_mpi._version import __version__
from lqcd_mpi.backends import DEVICES
from lqcd_mpi.checks import four_numbers, spelled_number, user_path
from lqcd_mpi.cli import status, words
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.context import RunContext
from lqcd_mpi.run.job import Result
from lqcd_mpi.settings import Setting, Settings

S = TypeVar("S", bound=Settings)


class Parser(argparse.ArgumentParser):
    """A command's parser. Its errors are one line, and only the first rank prints its help."""

    def __init__(self, name: str, summary: str, console: Console) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(f"lqcd-mpi {name}", None, summary, allow_abbrev=False)
        self._console = console
        # Before Python 3.14, argparse takes -1,0,0,0 and -1e-3 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        for kind, parse in ((float, words.real), (int, words.whole), (Path, user_path)):
            self.register("type", kind, parse)
        self.add_argument("--version", action="version", version=f"lqcd-mpi {__version__}")
        self.add_switch("--no-mpi", "run on one rank, whatever a launcher has set")
        self.add_shape("--grid", "ranks in each direction (default: the least surface)")
        self.add_choice("--device", DEVICES, "where the work is done (default: cpu)")

    def error(self, message: str) -> NoReturn:
        raise InputError(message)

    def _print_message(self, message: str, file: Any = None) -> None:
        self._console.say(message.rstrip("\n"))

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parses a command line.

        A bare option such as --cylinder does not take the input after it.
        """
        usual = {
            flag: f"{flag}={action.const}"
            for action in self._actions
            for flag in action.option_strings
            if action.nargs == "?"
        }
        pairs = itertools.zip_longest(arguments, arguments[1:], fillvalue="")
        spelled = [usual.get(w, w) if spelled_number(after) is None else w for w, after in pairs]
        return self.parse_intermixed_args(spelled)

    def add_settings(self, kind: type[Settings]) -> None:
        """Adds an option for each setting that the class declares."""
        for setting in kind.declared():
            self.add_argument(*setting.flags, dest=setting.keyword, **_details_of(setting))

    def add_switch(self, flag: str, help: str) -> None:
        self.add_argument(flag, action="store_true", help=help)

    def add_shape(self, flag: str, help: str) -> None:
        parse = functools.partial(four_numbers, name=flag)
        self.add_argument(flag, type=parse, metavar="XxYxZxT", help=help)

    def add_choice(self, flag: str, choices: Collection[str], help: str, **details: Any) -> None:
        self.add_argument(flag, type=words.among(choices), choices=choices, help=help, **details)

    def add_reading(self) -> None:
        self.add_shape("--lattice", "the extents, for files that do not give them")
        self.add_switch("--no-verify", "only warn of a wrong checksum or header")

    def add_sharing(self) -> None:
        add, default = self.add_argument, "(default: the most that fit)"
        add("--groups", type=int, metavar="N", help=f"work on N inputs at once {default}")
        shard = "take every Nth input, from number I = 0 to N - 1"
        add("--shard", type=words.shard, default=slice(0, None, 1), metavar="I/N", help=shard)

    def add_stopping(self, checkpoints: bool = True) -> None:
        add = functools.partial(self.add_argument, type=words.duration, metavar="TIME")
        add("--time-limit", help="exit 75 within this time: seconds, 90m, 2h or [D-]HH:MM:SS")
        if checkpoints:
            add("--checkpoint-interval", default=600.0, help="between checkpoints (default: 10m)")


def _details_of(setting: Setting) -> dict[str, Any]:
    """The arguments of `add_argument` for a setting."""
    help = setting.help.replace("%", "%%")
    if setting.annotation is bool:
        return {"action": "store_true", "help": help}
    types = get_args(setting.annotation) or [setting.annotation]
    parse = setting.parse or next((kind for kind in (int, float) if kind in types), None)
    details = {"type": parse, "metavar": setting.metavar, "default": setting.default}
    if setting.is_repeatable:
        default = None if setting.default is None else list(setting.default)
        return details | {
            "action": "append",
            "default": default,
            "help": f"{help}; may be repeated",
        }
    if setting.choices:
        details |= {"type": words.among(setting.choices()), "choices": setting.choices()}
    if setting.if_bare is not None:
        details |= {"nargs": "?", "const": setting.if_bare}
        help += f"; {setting.metavar} is {setting.if_bare:g} if left out"
    if setting.default is not None:
        help += f" (default: {setting.default})"
    return details | {"help": help}


def keywords_from(options: argparse.Namespace, kind: type[Settings]) -> dict[str, Any]:
    """The values of the options that `Parser.add_settings` added for this class."""
    return {setting.keyword: getattr(options, setting.keyword) for setting in kind.declared()}


def settings_from(options: argparse.Namespace, kind: type[S]) -> S:
    """The checked settings, from the options that `Parser.add_settings` added for this class."""
    return kind.from_keywords(keywords_from(options, kind))


def context_from(options: argparse.Namespace, console: Console) -> RunContext:
    """Gathers the options for reading, stopping and sharing, as far as the command has them."""
    is_strict = not getattr(options, "no_verify", False)
    reader = Reader(console.ranks, options.grid, options.lattice, strict=is_strict)
    names = "time_limit", "checkpoint_interval", "groups", "shard"
    given = {name: getattr(options, name) for name in names if name in options}
    return RunContext(console=console, reader=reader, **given)


def status_of(worst: Result, console: Console) -> int:
    """The exit status of a run with this worst result. A stopped run also says how to go on."""
    if worst in (Result.CHECKPOINTED, Result.WAITING):
        console.say("Stopped on request; the same command continues")
        return status.STOPPED
    if worst in (Result.ENDED_THE_RUN, Result.ERROR):
        return status.BAD_INPUT
    return status.NOT_CONVERGED if worst is Result.NOT_CONVERGED else status.DONE
