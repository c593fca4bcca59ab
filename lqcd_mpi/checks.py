"""Internal: checks of the values that users give, for the API and the commands alike."""

import math
import operator
import re
from collections.abc import Collection, Sequence
from typing import TypeAlias

from lqcd_mpi.errors import InputError

Shape: TypeAlias = Sequence[int] | str


def four_numbers(shape: Shape, name: str) -> tuple[int, ...]:
    """From (8, 8, 8, 16), or "8x8x8x16" and its usual other spellings."""
    try:
        if isinstance(shape, str):
            shape = [int(part) for part in re.split(r"\s*[xX\u00d7,. ]\s*", shape.strip())]
        numbers = tuple(map(operator.index, shape))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != 4 or min(numbers) < 1:
        raise InputError(f"{name} must be four positive numbers, x by y by z by t, not {shape!r}")
    return numbers


def optional_shape(shape: Shape | None, name: str) -> tuple[int, ...] | None:
    return None if shape is None else four_numbers(shape, name)


def real_number(value: float, name: str, zero_allowed: bool = False) -> float:
    if not (math.isfinite(value) and (value >= 0 if zero_allowed else value > 0)):
        bound = "not negative" if zero_allowed else "positive"
        raise InputError(f"{name} must be finite and {bound}, not {value}")
    return float(value) + 0.0


def whole_number(value: int, name: str, least: int) -> int:
    if not (least <= value < 2**63 and value == int(value)):
        raise InputError(f"{name} must be a whole number from {least} to 2^63 - 1, not {value}")
    return int(value)


def one_of(value: str, name: str, choices: Collection[str]) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value
