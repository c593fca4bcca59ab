"""What the sections of the benchmark share: their inputs, their peers, and how they take turns."""

import json
import os
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

from benchmarking.glu import Glu
from environments.commands import command, ensemble, python
from environments.venvs import ROOT
from lqcd_mpi.codegen.host import has_feature, processor

TOLERANCE = 6e-14
SMALL, MEDIUM, LARGE, HUGE = ("x".join([str(n)] * 4) for n in (8, 16, 24, 32))
Key, T = TypeVar("Key"), TypeVar("T")


def spread(values: Sequence[float], digits: int = 2) -> str:
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def seconds_of(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def with_avx2_too(timers: Mapping[str, Callable[..., T]]) -> dict[str, Callable[..., T]]:
    """The timers of our commands, and on a processor with AVX-512 the same without it."""
    if not has_feature("avx512f"):
        return dict(timers)
    features = re.sub(r"\+(avx512|evex)", r"-\1", processor()[1])
    narrower = mock.patch.dict(os.environ, NUMBA_CPU_FEATURES=features)
    return {**timers, **{f"{name}, AVX2": narrower(timer) for name, timer in timers.items()}}


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    return [a / b for a, b in zip(numerators, denominators, strict=True)]


@dataclass
class Bench:
    work: Path
    glu: Glu | None = None
    release: Path | None = None
    repeats: int = 1

    def chain(self, lattice: str, count: int) -> list[Path]:
        """The configurations of a quenched chain, which the studies use too."""
        return ensemble(self.work, lattice, count, 2, thermalise=100 if lattice == LARGE else 200)

    def files(self, lattice: str, count: int) -> list[Path]:
        directory = self.work / f"{lattice}-nersc"
        chain = self.chain(lattice, count)
        files = [directory / f"{path.stem}.nersc" for path in chain]
        if not all(path.exists() for path in files):
            command("convert", *chain, "--format", "nersc", "-o", f"{directory}/", "--overwrite")
        return files

    def tiled(self, small: str, lattice: str, number: int = 1) -> Path:
        """A configuration of a small chain, tiled to a larger lattice and then updated twenty
        times.
        """
        path = self.work / f"{lattice}-{number}.nersc"
        if not path.exists():
            self.probe("tile", self.chain(small, number)[-1], path, lattice, 20, ranks=2)
        return path

    def probe(self, *arguments: object, ranks: int = 1) -> Any:
        # Under -m mpi4py, an exception on one rank ends them all.
        line = [
            *python(ranks),
            *(["-m", "mpi4py"] if ranks > 1 else []),
            ROOT / "tools/benchmarking/probe.py",
            *arguments,
        ]
        return json.loads(subprocess.check_output(list(map(str, line))).splitlines()[-1])

    def in_turn(self, timers: Mapping[Key, Callable[[], Any]]) -> dict[Key, list[Any]]:
        rounds = [[timer() for timer in timers.values()] for _ in range(self.repeats)]
        return dict(zip(timers, map(list, zip(*rounds, strict=True)), strict=True))
