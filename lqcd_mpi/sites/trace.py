"""What tracing a kernel finds out: its results, and the sites and fields that it touches."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from lqcd_mpi.codegen.formulas import Formula, arguments_in, outcomes

# The steps from a site to a neighbour, each as a direction and a side (+1 or -1).
Offset: TypeAlias = tuple[tuple[int, int], ...]


class Accesses(NamedTuple):
    """Of one launch. Fields go by their places among the arguments."""

    neighbours_read: dict[int, tuple[Offset, ...]]
    written: list[int]


@dataclass
class Trace:
    """
    sums: how many numbers the kernel returns for each site.
    are_maxima: their greatest values are wanted, and not their sums.
    reads: for each load from a neighbour, the formulas of the field and of the steps to it.
    writes: the formulas of the fields that it stores to.
    has_divergence, has_block_sum: it uses that primitive, for which a back end must prepare.
    """

    sums: int = 0
    are_maxima: bool = False
    reads: set[tuple[Formula, ...]] = field(default_factory=set)
    writes: set[Formula] = field(default_factory=set)
    has_divergence: bool = False
    has_block_sum: bool = False
    _known: dict[tuple[int, ...], Accesses] = field(default_factory=dict)

    def accesses(self, words: Sequence[int | float]) -> Accesses:
        """Those of a launch with these words, sorted so that all ranks exchange in one order."""
        deciding = {n: int(words[n]) for n in self._deciding_words}
        if (key := tuple(deciding.values())) not in self._known:
            reads = (values for read in self.reads for values in outcomes(read, deciding))
            neighbours = {(place, _offset_of(columns)) for place, *columns in reads}
            written = {place for write in self.writes for (place,) in outcomes([write], deciding)}
            offsets = dict[int, tuple[Offset, ...]]()
            for place, offset in sorted(neighbours):
                offsets[place] = (*offsets.get(place, ()), offset)
            self._known[key] = Accesses(offsets, sorted(written))
        return self._known[key]

    @functools.cached_property
    def _deciding_words(self) -> list[int]:
        """The places of the integer arguments on which the accesses depend."""
        formulas = *self.writes, *(formula for read in self.reads for formula in read)
        return sorted(set[int]().union(*map(arguments_in, formulas)))


def _offset_of(columns: list[int]) -> Offset:
    """Column 2 mu is a step forward along mu, and 2 mu + 1 a step backward."""
    steps = [columns.count(2 * mu) - columns.count(2 * mu + 1) for mu in range(4)]
    offset = tuple((mu, side) for mu, side in enumerate(steps) if side)
    assert sum(map(abs, steps)) == len(offset) <= 2, "a kernel reaches beyond the halo"
    return offset
