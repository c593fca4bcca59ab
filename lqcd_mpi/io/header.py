"""What a file says about its links, and what reading them gave."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.parallel.grid import Extents, check_extents, spell

MAX_HEADER_BYTES = 2**20


class Printed(NamedTuple):
    """A number from a header, and how far off its digits allow it to be."""

    value: float
    tolerance: float

    @staticmethod
    def parse(text: str | None, what: str) -> Printed | None:
        """None for a value that is missing, or is the placeholder 0."""
        if not text:
            return None
        try:
            number = Decimal(text.lower().replace("d", "e"))
            value = float(number)
            last_digit = 10.0 ** int(number.as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            raise InputError(f"{what} is {text[:40]!r}, which is not a number") from None
        return Printed(value, last_digit) if value else None


@dataclass
class Header:
    """The links are `rows` rows of reals of type `dtype`, from byte `offset`."""

    format: str
    extents: Extents
    dtype: np.dtype[Any]
    offset: int = 0
    rows: int = 3
    has_site_list: bool = False
    checksum: int | None = None
    plaquette: Printed | None = None
    link_trace: Printed | None = None
    boundary: str = "periodic"
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_extents(self.extents)

    @property
    def site_bytes(self) -> int:
        return 4 * self.rows * 6 * self.dtype.itemsize

    @property
    def data_bytes(self) -> int:
        return math.prod(self.extents) * self.site_bytes

    def check_length(self, available: int, slack: int = 0) -> None:
        if not 0 <= available - self.data_bytes <= slack:
            cause = (
                "truncated, or wrong extents" if available < self.data_bytes else "wrong extents"
            )
            raise InputError(
                f"{cause}: a {spell(self.extents)} lattice needs {self.data_bytes} bytes of "
                f"links, but the file has {max(available, 0)}"
            )


@dataclass
class Payload:
    """`digest` identifies the stored links, and `checksum` is the format's own, as computed."""

    links: list[Field]
    digest: int
    checksum: int | None = None
    damage: str | None = None
    extras: dict[str, Field] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)


def parse_integer(text: str | None, what: str, base: int = 10) -> int:
    if not text:
        raise InputError(f"{what} is missing")
    try:
        return int(text, base)
    except ValueError:
        raise InputError(f"{what} is {text[:40]!r}, which is not a whole number") from None


def parse_metadata(beta: str | None, gauge: str | None, alpha: str | None) -> dict[str, Any]:
    """Labels that may be anything: those that make no sense are left out."""

    def number(text: str | None) -> float:
        try:
            parsed = Printed.parse(text, "")
        except InputError:
            return 0.0
        return parsed.value if parsed and 0 < parsed.value < math.inf else 0.0

    metadata: dict[str, Any] = {"beta": number(beta)} if number(beta) else {}
    return metadata | ({"gauge": gauge, "alpha": number(alpha)} if gauge else {})


def decode(text: bytes) -> str:
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def one_line(text: str) -> str:
    """A user's text, with nothing in it that could end a line or fail to encode."""
    return "".join(character if character.isprintable() else " " for character in text).strip()
