"""Turns the words of a command line into values, as people type them."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection

from lqcd_mpi.checks import plain_word, spelled_number

_SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def real(text: str) -> float:
    if (number := spelled_number(text)) is None:
        raise ArgumentTypeError(f"{text!r} is not a number")
    return float(number)


def whole(text: str) -> int:
    if not abs(real(text)) < 1e30 or (number := spelled_number(text) or 0) != int(number):
        raise ArgumentTypeError(f"{text!r} is not a whole number of a usable size")
    return int(number)


def among(choices: Collection[str]) -> Callable[[str], str]:
    """A parser that gives the choice which a word spells. argparse refuses any other word."""
    meant = {plain_word(choice): choice for choice in choices}
    return lambda text: meant.get(plain_word(text), text)


def duration(text: str) -> float:
    """Parses a time such as 300, 90m, 2h or 1-12:00:00, and returns it in seconds."""
    seconds, number = 0.0, r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
    if plain := re.fullmatch(rf"({number})\s*({'|'.join(_SECONDS)})", text.strip().lower()):
        seconds = real(plain[1]) * _SECONDS[plain[2]]
    elif clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip()):
        units = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(int(count) * unit for count, unit in units)
    if seconds <= 0:
        raise ArgumentTypeError(f"{text!r} is not a time such as 300, 90m, 2h or 12:00:00")
    return seconds


def shard(text: str) -> slice:
    found = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
    if not found or int(found[1]) >= int(found[2]):
        raise ArgumentTypeError(f"{text!r} is not I/N with I from 0 to N - 1")
    return slice(int(found[1]), None, int(found[2]))


def with_lower_case_flags(arguments: list[str]) -> list[str]:
    """Puts the flags in lower case. Values keep their case, and so does all that follows --."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    flag = re.compile(r"^--[A-Za-z][-\w]*(?==|$)|^-[A-Z]$")
    lowered = [flag.sub(lambda m: m[0].lower().replace("_", "-"), word) for word in arguments[:end]]
    return lowered + arguments[end:]
