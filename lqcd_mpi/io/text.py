"""Headers as text, in whatever encoding they were saved."""

import re

MAX_HEADER_BYTES = 2**20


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
