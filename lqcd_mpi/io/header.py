"""What a file says about its links."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.survey import PERIODIC
from lqcd_mpi.parallel.grid import Extents, check_extents, spell
from lqcd_mpi.parallel.ranks import Ranks

MAX_HEADER_BYTES = 2**20


class NotLinks(InputError):
    @staticmethod
    def but(kind: str) -> NotLinks:
        remedy = "convert --apply rotates a configuration by it"
        return NotLinks(f"it is a gauge transformation ({kind}), not a gauge field: {remedy}")


class Printed(NamedTuple):
    """A number from a header, and how far off its digits allow it to be."""

    value: float
    tolerance: float

    @staticmethod
    def parse(text: str | None, what: str) -> list[Printed]:
        """Nothing for a value that is missing, or is a placeholder: 0, or a word."""
        if not (text and re.search(r"\d", text)):
            return []
        try:
            number = Decimal(text.lower().replace("d", "e"))
            value = float(number)
            last_digit = 10.0 ** int(number.as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            raise InputError(f"{what} is {text[:40]!r}, which is not a number") from None
        return [Printed(value, last_digit)] if value else []


@dataclass
class Contents:
    """An HDF5 file's fields by their checksums, its small tables, and the damaged tables."""

    fields: dict[str, int] = field(default_factory=dict)
    tables: dict[str, NDArray[Any]] = field(default_factory=dict)
    damaged: list[str] = field(default_factory=list)

    def mismatched(self, computed: Mapping[str, int]) -> list[str]:
        return [name for name, value in computed.items() if self.fields[name] not in (0, value)]


@dataclass
class Header:
    """Each site has `matrices` of `rows` rows of reals of type `dtype`, from byte `offset`.

    A `checksum` of 0 is a missing one, and None is for a format that has no single one.
    """

    format: str
    extents: Extents
    dtype: np.dtype[Any]
    offset: int = 0
    rows: int = 3
    matrices: int = 4
    has_checksum: bool = True
    has_site_list: bool = False
    checksum: int | None = None
    plaquettes: list[Printed] = field(default_factory=list)
    link_traces: list[Printed] = field(default_factory=list)
    gives_extents: bool = True
    boundary: str = PERIODIC
    metadata: dict[str, Any] = field(default_factory=dict)
    contents: Contents = field(default_factory=Contents)

    def __post_init__(self) -> None:
        check_extents(self.extents)

    @property
    def extras(self) -> list[str]:
        return [name for name in self.contents.fields if name != "links"]

    @property
    def site_bytes(self) -> int:
        return self.matrices * self.rows * 6 * self.dtype.itemsize

    @property
    def data_bytes(self) -> int:
        return math.prod(self.extents) * self.site_bytes

    def last_site(self, path: Path) -> tuple[tuple[int, ...], NDArray[Any]]:
        """Its [t, z, y, x], and its reals as they are stored."""
        start = self.offset + self.data_bytes - self.site_bytes
        return (-1,) * 4, np.fromfile(path, self.dtype, self.matrices * 18, offset=start)

    def damaged_parts(self, _ranks: Ranks) -> list[str]:
        """By checks that do not need the matrices. Collective."""
        return self.contents.damaged

    def check_length(self, available: int, slack: int = 0) -> None:
        if not 0 <= available - self.data_bytes <= slack:
            cause = (
                "truncated, or wrong extents" if available < self.data_bytes else "wrong extents"
            )
            what = "links" if self.matrices == 4 else "matrices"
            raise InputError(
                f"{cause}: a {spell(self.extents)} lattice needs {self.data_bytes} bytes of "
                f"{what}, but the file has {max(available, 0)}"
            )


def parse_integer(text: str | None, what: str) -> int:
    if not text:
        raise InputError(f"{what} is missing")
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{what} is {text[:40]!r}, which is not a whole number") from None


def parse_checksum(text: str | None) -> int:
    """0, which stands for none, in place of anything that is not hexadecimal."""
    try:
        return int(text or "0", 16) % 2**32
    except ValueError:
        return 0


def wide_encoding(text: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by the zeros in a plain first letter."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if re.match("[\ufeff\t\n\r -~][\t\n\r -~]", text[:8].decode(encoding, "replace")):
            return encoding
    return None


def decode(text: bytes) -> str:
    if encoding := wide_encoding(text):
        return text.decode(encoding, "replace").removeprefix("\ufeff")
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
