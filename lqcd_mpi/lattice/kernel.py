"""Runs a function of one site over the lattice, on whatever back end holds its fields.

The function gets a Site, and its other arguments as follows: a Field as a FieldView, a float as a
Real, an int as an Integer, Blocks as a BlocksView, and a list as a list of these. Anything else is
a constant, and each value of it is compiled separately; `Constant` makes a number one.

Arithmetic is in single precision when every field is. What the function returns is summed over all
sites in double precision. Its trace shows which neighbours it reads, and those ghosts are fetched.
So all ranks must launch a kernel together.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lqcd_mpi.backends.backend import Variant
from lqcd_mpi.codegen.numbers import Integer, Real
from lqcd_mpi.lattice.field import Field, require_one_device
from lqcd_mpi.lattice.halo import Halo
from lqcd_mpi.sites.arguments import Arguments, Constant
from lqcd_mpi.sites.kinds import Kind
from lqcd_mpi.sites.site import (
    BlocksView,
    Current,
    FieldView,
    LinksView,
    Maxima,
    Site,
    Sums,
    Views,
    link_along,
)


class SiteKernel:
    """Use as a decorator. With a `parity`, only the even (0) or the odd (1) sites are visited."""

    def __init__(self, function: Callable[..., Sums | None]) -> None:
        self._function = function

    def __call__(self, *arguments: object, parity: int | None = None) -> np.ndarray:
        """Returns the sums."""
        return np.array(self.bind(*arguments, parity=parity)())

    def by_slice(self, *arguments: object) -> np.ndarray:
        """Returns the sums, or the Maxima, of each time slice, as [t][number]."""
        return self.bind(*arguments).by_slice()

    def bind(self, *arguments: object, parity: int | None = None) -> Launch:
        """A call made ready, for a solver's inner loop."""
        return Launch(self._function, Arguments.of(arguments), parity)


def field_of(kind: Kind) -> Callable[[Callable[..., Any]], Callable[..., Field]]:
    """Decorates a function that gives a site's value, to make one that gives the whole field.

    The result takes a field or links first, and any `out` to write to.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Field]:
        @SiteKernel
        @functools.wraps(function)
        def store(x: Site, out: FieldView, *arguments: object) -> None:
            out[x] = function(x, *arguments)

        def whole(first: Any, *others: object, out: Field | None = None) -> Field:
            out = out or Field((first if isinstance(first, Field) else first[0]).lattice, kind)
            store(out, first, *others)
            return out

        return whole

    return decorate


class Launch:
    """A kernel with its arguments, whose fields it keeps alive. It visits the first one's sites."""

    def __init__(
        self, function: Callable[..., Any], arguments: Arguments, parity: int | None
    ) -> None:
        description, words, self._fields = arguments
        lattice = self._lattice = self._fields[0].lattice
        require_one_device(self._fields)
        is_double = any(field.dtype.itemsize == 8 for field in self._fields)
        variant = Variant(description, is_double, parity is not None)
        self._bound = lattice.backend.bind(function, variant, words, parity)
        self._real_words = [n for n, word in enumerate(words) if isinstance(word, float)]
        for n in self._real_words:
            self._bound.set_real(n, words[n])
        self._halo, self._written = None, []  # One rank alone has no ghosts, and no sums to share.
        if lattice.layout.divided:
            read, written = self._bound.trace.accesses(words)
            self._halo = Halo((self._fields[place], at) for place, at in read.items())
            self._written = [self._fields[place] for place in written]

    def __call__(self, *reals: float) -> list[float]:
        """Returns the sums. Any `reals` replace the float arguments, in their order."""
        bound, lattice = self._bound, self._lattice
        if reals:
            for word, real in zip(self._real_words, reals, strict=False):
                bound.set_real(word, real)
        if bound.trace.are_maxima:
            return self.by_slice().max(axis=0).tolist()
        with lattice.lock:
            self._run()
            if not bound.trace.sums:
                return []
            totals = bound.totals()
            if not self._halo:
                return totals.tolist()
            with lattice.timed("reduction"):
                return lattice.ranks.sum(totals).tolist()

    def by_slice(self) -> np.ndarray:
        lattice, trace = self._lattice, self._bound.trace
        local = np.zeros((lattice.extents[3], trace.sums))
        with lattice.lock:
            self._run()
            local[lattice.box[0]] = self._bound.totals_by_slice()
        return lattice.ranks.maximum(local) if trace.are_maxima else lattice.ranks.sum(local)

    def _run(self) -> None:
        self._bound.run(self._halo and self._halo.fetch())
        for field in self._written:
            field.note_change()
