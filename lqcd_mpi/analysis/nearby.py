"""Finds the items that have nearly the same number, without looking at the others."""

import math
from collections import defaultdict
from typing import Generic, TypeVar

T = TypeVar("T")


class Nearby(Generic[T]):
    def __init__(self, distance: float) -> None:
        self._distance, self._count = distance, 0
        self._bins = defaultdict[int, list[tuple[int, T]]](list)

    def add(self, number: float, item: T) -> None:
        self._bins[math.floor(number / self._distance)].append((self._count, item))
        self._count += 1

    def around(self, number: float) -> list[T]:
        """All items within the distance, and perhaps some more, in the order of their adding."""
        middle = math.floor(number / self._distance)
        found = (pair for n in (middle - 1, middle, middle + 1) for pair in self._bins.get(n, ()))
        return [item for _, item in sorted(found)]
