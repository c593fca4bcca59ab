"""Times a call of the API in this process, and counts the bytes that its kernels must move."""

import contextlib
import itertools
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np

from lqcd_mpi.backends.backend import Stopwatch
from lqcd_mpi.backends.simd.backend import Simd
from lqcd_mpi.codegen.compiler import MachineCode
from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.kernel import Launch
from lqcd_mpi.spectral.modes import Filter


def read_bandwidth() -> float:
    """The bytes a second at which one core reads main memory."""
    array = np.ones(2**26)
    return array.nbytes / min(timeit.repeat(lambda: array @ array, number=1, repeat=5))


@dataclass
class Tally:
    """`seconds` leave out any compiling. `bytes` count each field of each launch once."""

    seconds: float = 0.0
    bytes: int = 0

    def add(self, *fields: Field) -> None:
        self.bytes += sum(x.lattice.volume * x.kind.reals * x.dtype.itemsize for x in set(fields))


def tally_of(action: Callable[[], object]) -> Tally:
    tally, compiling, bind = Tally(), Stopwatch(), Filter.bind

    def counting(kind: type, name: str, fields_of: Callable[..., Any]) -> Any:
        usual = getattr(kind, name)

        def method(*arguments: Any) -> Any:
            tally.add(*fields_of(*arguments))
            return usual(*arguments)

        return mock.patch.object(kind, name, method)

    def load(*arguments: Any, usual: Any = MachineCode.__init__) -> None:
        with compiling:
            usual(*arguments)

    def counted_filter(self: Filter, source: Field, target: Field) -> Callable[[], None]:
        (own := Tally()).add(source, target)
        call = bind(self, source, target)

        def run() -> None:
            tally.bytes += own.bytes
            call()

        return run

    with contextlib.ExitStack() as stack:
        for patch in (
            counting(Launch, "_run", lambda launch: launch._fields),
            counting(Simd, "gram", lambda _, left, rights, __: itertools.chain(left, *rights)),
            counting(Simd, "recombine", lambda _, targets, sources, __: [*targets, *sources]),
            mock.patch.object(Filter, "bind", counted_filter),
            mock.patch.object(MachineCode, "__init__", load),
        ):
            stack.enter_context(patch)
        start = time.perf_counter()
        action()
    tally.seconds = time.perf_counter() - start - compiling.seconds
    return tally
