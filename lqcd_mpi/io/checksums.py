"""Checksums over records that are spread over ranks. None depends on how they are spread.

Each function takes the records' numbers in the file and their bytes, as [record][byte].
"""

import functools
import operator
import zlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.parallel.ranks import Ranks

Numbers: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]


class Checksum:
    """Collects the shares of the pieces that pass through this rank."""

    def __init__(
        self, share: Callable[[Numbers, Bytes], int], join: Callable[[int, int], int] = operator.xor
    ) -> None:
        self._share, self._join, self._value = share, join, 0

    def add(self, numbers: Numbers, raw: Bytes) -> None:
        self._value = self._join(self._value, self._share(numbers, raw))

    def total(self, ranks: Ranks) -> int:
        return functools.reduce(self._join, ranks.gather(self._value))


def _rotated_sums(numbers: Numbers, words: NDArray[np.integer]) -> int:
    """XOR of word i rotated left by i mod 29 (the upper 32 bits) and by i mod 31 (the lower)."""
    per_record, total = words.shape[1], 0
    for modulus in (29, 31):
        classes, rows = numbers % modulus, words
        if words.dtype.kind == "u" and per_record > 1:
            # Rotation distributes over XOR, so records that rotate alike are merged first.
            rows = np.array([np.bitwise_xor.reduce(words[classes == n]) for n in range(modulus)])
            classes = np.arange(modulus)
        shifts = (classes[:, None] * per_record + np.arange(per_record)) % modulus
        wide = rows.astype(np.int64)
        rotated = (wide << shifts | wide >> (32 - shifts)) & 0xFFFFFFFF
        total = total << 32 | int(np.bitwise_xor.reduce(rotated, axis=None))
    return total


def scidac_checksum() -> Checksum:
    """suma and sumb, of the CRC-32 of each site."""

    def share(numbers: Numbers, raw: Bytes) -> int:
        crcs = np.fromiter(map(zlib.crc32, raw), np.uint32, len(raw))
        return _rotated_sums(numbers, crcs[:, None])

    return Checksum(share)


def milc_checksum(byte_order: str, signed: bool = False) -> Checksum:
    """sum29 and sum31. Some writers of around 2000 shifted `signed` words."""
    word = f"{byte_order}{'i' if signed else 'u'}4"
    return Checksum(lambda numbers, raw: _rotated_sums(numbers, raw.view(word)))


def nersc_checksum(byte_order: str) -> Checksum:
    """The sum of the 32-bit words."""
    return Checksum(
        lambda _, raw: int(raw.view(f"{byte_order}u4").sum(dtype=np.uint32)),
        lambda a, b: (a + b) % 2**32,
    )
