"""Internal: checks of the values that users give, for the API and the commands alike."""

import math
import operator
import os
import re
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TypeAlias

from lqcd_mpi.errors import InputError

Shape: TypeAlias = Sequence[int] | str
PathName: TypeAlias = str | os.PathLike[str]

_TYPESET = str.maketrans({"\u2212": "-", "\xb9": "^1", "\xb2": "^2", "\xb3": "^3", "\u2074": "^4"})


def _spelled_out(shape: str) -> list[int]:
    text = re.sub(r"\s*(\^|\*\*)\s*", "^", shape.translate(_TYPESET)).strip().strip("()[]")
    numbers = []
    for part in re.split(r"\s*[xX\u00d7*,.\s]\s*", text):
        number, is_power, power = part.partition("^")
        numbers += [int(number)] * (min(int(power), 5) if is_power else 1)
    return numbers


def four_numbers(shape: Shape, name: str, signed: bool = False) -> tuple[int, ...]:
    """Parses four whole numbers, which must be positive unless they may be `signed`.

    It takes (8, 8, 8, 16), "8x8x8x16", "8^3x16", "1,0,0,-1" and their usual other spellings.
    """
    try:
        found = tuple(map(operator.index, _spelled_out(shape) if isinstance(shape, str) else shape))
    except (TypeError, ValueError):
        found = ()
    if len(found) != 4 or (max(map(abs, found)) > 2**20 if signed else min(found) < 1):
        kind = "whole" if signed else "positive"
        raise InputError(f"{name} must be four {kind} numbers, in x, y, z and t, not {shape!r}")
    return found


def optional_shape(shape: Shape | None, name: str) -> tuple[int, ...] | None:
    return None if shape is None else four_numbers(shape, name)


def spelled_number(text: str) -> Decimal | None:
    """The exact number in a text, if any. It may have Fortran's exponent, or a typeset minus."""
    try:
        number = Decimal(text.lower().replace("d", "e").replace("\u2212", "-"))
    except ArithmeticError:
        return None
    return None if number.is_snan() else number


def listed_numbers(text: str) -> list[Decimal | None]:
    """The numbers between a text's commas, semicolons or spaces. Any other word gives None."""
    return [*map(spelled_number, re.split(r"\s*[,;]\s*|\s+", text))]


def real_number(value: float, name: str, zero_allowed: bool = False) -> float:
    """The value as a float. Refuses one that is not finite, or not positive."""
    if not (math.isfinite(value) and (value >= 0 if zero_allowed else value > 0)):
        bound = "not negative" if zero_allowed else "positive"
        raise InputError(f"{name} must be finite and {bound}, not {value}")
    return float(value) + 0.0


def whole_number(value: float, name: str, least: int) -> int:
    """The value as an int. Refuses a fraction, and a number below `least`."""
    if not (least <= value < 2**63 and value == int(value)):
        raise InputError(f"{name} must be a whole number from {least} to 2^63 - 1, not {value}")
    return int(value)


def plain_word(text: object) -> str:
    """The text in lower case and without punctuation, so that R_xi becomes rxi."""
    return re.sub(r"[-_.\s]", "", str(text)).lower()


def one_of(value: str, name: str, choices: Collection[str]) -> str:
    """The choice that the value spells, in any case and punctuation. Refuses any other value."""
    for choice in choices:
        if plain_word(choice) == plain_word(value):
            return choice
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def one_line(text: str) -> str:
    """The text with a space for each character that could end a line or fail to encode."""
    if text.isprintable():
        return text.strip()
    return "".join(character if character.isprintable() else " " for character in text).strip()


def user_path(name: PathName) -> Path:
    """The path with ~ expanded, which the shell does not do in --output=~/x."""
    return Path(os.path.expanduser(name))


def file_named(usual: str) -> Callable[[str], Path]:
    """A parser of file names. One that ends in / is a directory, which gets the `usual` name."""
    return lambda text: user_path(text) / (usual if text.endswith("/") else "")
