"""What a file says about its links."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.parallel.grid import Extents, check_extents, spell

MAX_HEADER_BYTES = 2**20
PERIODIC, OPEN = "periodic", "open"


class NotLinks(InputError):
    def __init__(self, kind: str = "") -> None:
        super().__init__(
            f"it is a gauge transformation{kind and f' ({kind})'}, not a gauge field: "
            f"convert --apply rotates a configuration by it"
        )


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

    def damage(self, computed: Mapping[str, int]) -> str | None:
        wrong = [name for name, stored in self.fields.items() if stored not in (0, computed[name])]
        return next((f"wrong checksum in /{name}" for name in wrong + self.damaged), None)


@dataclass
class Header:
    """Each site has `matrices` of `rows` rows of reals of type `dtype`, from byte `offset`."""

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


def labels_to_write(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """What other codes' formats carry for us. The seed and the name say which Lambda it was."""
    labels = {key: metadata[key] for key in ("beta", "gauge", "alpha") if metadata.get(key)}
    keyed = "alpha" in labels and "name" in metadata
    return labels | ({key: metadata[key] for key in ("seed", "name")} if keyed else {})


def parse_labels(label: Callable[[str], str | None]) -> dict[str, Any]:
    """The inverse. They may be anything: those that make no sense are left out."""

    def number(key: str) -> float:
        try:
            parsed = Printed.parse(label(key), key)
        except InputError:
            return 0.0
        return parsed[0].value if parsed and 0 < parsed[0].value < math.inf else 0.0

    metadata: dict[str, Any] = {"beta": number("beta")} if number("beta") else {}
    if gauge := label("gauge"):
        metadata |= {"gauge": gauge.lower(), "alpha": number("alpha")}
    if re.fullmatch(r"[0-9]{1,18}", seed := label("seed") or "") and label("name"):
        metadata |= {"seed": int(seed), "name": label("name")}
    return metadata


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


def one_line(text: str) -> str:
    """A user's text, with nothing in it that could end a line or fail to encode."""
    return "".join(character if character.isprintable() else " " for character in text).strip()
