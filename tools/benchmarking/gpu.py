"""One GPU: gauge fixing in memory and as a process, and each kernel's share of the bandwidth.

With LQCD_MPI_DEVICE=emulated and a small lattice it rehearses, and its times mean nothing.
"""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarking import quarks
from benchmarking.bench import TOLERANCE
from benchmarking.parts import KERNELS
from environments.commands import command, table
from lqcd_mpi import Configuration, StopRequested, fix, generate, save, smear
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.backends import backend_of
from lqcd_mpi.backends.threads.backend import Threads
from lqcd_mpi.backends.threads.buffers import Buffer
from lqcd_mpi.parallel import ALONE
from lqcd_mpi.parallel.cards import own_card

DEVICE = "emulated" if ALONE.device_name == "emulated" else "cuda"
EXTENTS = 32, 48, 64
_UPDATES, _FEYNMAN_SECONDS, _SHARERS = 100, 70, 4
_KERNELS = KERNELS | {
    "restrict f32": (1, 20),
    "prolong f32": (1, 34),
    "plaquettes f64": (1, 768),
    "stout f64": (1, 1344),
    "stage f64": (1, 1856),
}


def _device() -> Any:
    return backend_of(ALONE.on_device(DEVICE)).open_device()


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    _device().wait()
    start, result = time.perf_counter(), work()
    _device().wait()
    return time.perf_counter() - start, result


def _bandwidth(size: int) -> float:
    """The bytes read and written in a second, by a copy within the device."""
    target, source = (Buffer(_device(), size, np.uint8) for _ in range(2))
    source.set_bytes(1)
    copies = (
        _timed(lambda: _device().copy(target.address, source.address, size)) for _ in range(5)
    )
    return 2 * size / min(seconds for seconds, _ in copies)


def _thermal(extent: int, updates: int = _UPDATES, start: Any = "hot") -> Configuration:
    return next(generate((extent,) * 4, 6.0, start=start, thermalise=updates, device=DEVICE))


def _fixing_row(field: Configuration, gauge: str) -> list[object]:
    """The first run compiles, and builds the lattice's tables."""
    (first, _), (second, _), (third, result) = (
        _timed(lambda: fix(field, gauge, tol=TOLERANCE)) for _ in range(3)
    )
    assert result.converged
    seconds, volume = min(second, third), unwrap(field).lattice.volume
    each = seconds / result.iterations / volume * 1e9
    times = f"{first:.2f}", f"{seconds:.3f}", f"{each:.2f}"
    return [result.iterations, *times]


def landau(fields: Iterator[Configuration]) -> None:
    header = "Landau gauge", "evaluations", "first run, s", "s", "ns a site and evaluation"
    table(header, ([f"{field.lattice[0]}^4", *_fixing_row(field, "landau")] for field in fields))


def coulomb_batches(field: Configuration) -> None:
    """With no slices together, with as many as usual, and with four times as many."""

    def row(sites: int) -> list[object]:
        with mock.patch.object(Threads, "sites_to_fill", sites):
            return [sites, *_fixing_row(field, "coulomb")[:3]]

    header = "sites in a batch of Coulomb gauge", "most evaluations", "first run, s", "s"
    table(header, (row(factor * Threads.sites_to_fill) for factor in (0, 1, 4)))


class _CardStopwatch:
    """Times what the card does between two points of its queue, without making the host wait."""

    def __init__(self) -> None:
        self._cuda, self._events = own_card().cupy.cuda, []

    def __enter__(self, *_: object) -> None:
        self._events.append(self._cuda.Event())
        self._events[-1].record()

    __exit__ = __enter__

    @property
    def laps(self) -> int:
        return len(self._events) // 2

    @property
    def seconds(self) -> float:
        return sum(map(self._cuda.get_elapsed_time, self._events[::2], self._events[1::2])) / 1000


def kernels(field: Configuration, bandwidth: float) -> None:
    """Coarser lattices, as of the two grids, count among the rest."""
    lattice = unwrap(field).lattice
    stopwatches = lattice.backend.stopwatches

    def row(name: str, seconds: float, laps: int, in_all: float) -> list[object]:
        launches, size = _KERNELS.get(name, (0, 0))
        share = (
            f"{size * lattice.volume * laps / launches / seconds / bandwidth:.0%}" if size else ""
        )
        return [name, laps, f"{seconds / laps * 1e6:.0f}", f"{seconds / in_all:.1%}", share]

    for title, work in {
        "Landau gauge": lambda: fix(field, "landau", tol=TOLERANCE),
        "five updates": lambda: _thermal(lattice.extents[0], 5, field),
        "ten stout steps": lambda: smear(field, "stout", steps=10),
        "ten flow steps": lambda: smear(field, "flow", t=0.2),
    }.items():
        work()
        usual = stopwatches.default_factory
        stopwatches.clear()
        stopwatches.default_factory = _CardStopwatch if DEVICE == "cuda" else usual
        in_all, _ = _timed(work)
        found = sorted(((w.seconds, w.laps, n) for n, w in stopwatches.items()), reverse=True)
        stopwatches.clear()
        stopwatches.default_factory = usual
        print(f"{title}: {in_all:.3f} s, of which these take {sum(x[0] for x in found):.3f} s")
        header = "kernel", "launches", "µs each", "share of time", "share of bandwidth"
        rows = (row(name, s, laps, in_all) for s, laps, name in found if s > in_all / 200)
        table(header, rows)


def feynman(field: Configuration) -> None:
    start, seen = time.perf_counter(), []

    def watch(iterations: int, theta: float) -> str | None:
        seen[:] = iterations, theta
        return "stop" if time.perf_counter() > start + _FEYNMAN_SECONDS else None

    outcome = "was stopped"
    with contextlib.suppress(StopRequested):
        outcome = "converged" if fix(field, "feynman", callback=watch).converged else "failed"
    seconds = time.perf_counter() - start
    print(f"Feynman gauge {outcome} after {seconds:.1f} s, with any compiling:", end=" ")
    print(f"{seen[0]} evaluations, theta {seen[1]:.1e}\n", flush=True)


def _process_seconds(path: Path, gauge: str, device: str, ranks: int) -> str:
    """From NERSC files to NERSC files."""
    options = "--gauge", gauge, "--tol", TOLERANCE, "--device", device, "--overwrite"
    output = "--format", "nersc", "--no-hdf5", "-o", path.parent / gauge
    return f"{command('fix', path, *options, *output, ranks=ranks):.2f}"


def processes(path: Path, device: str, ranks: int) -> Iterator[list[object]]:
    """The first run may have to compile."""
    for gauge in ("landau", "coulomb"):
        runs = range(2 if device == DEVICE or ranks > 1 else 1)
        seconds = [_process_seconds(path, gauge, device, ranks) for _ in runs]
        yield [gauge, device, ranks, ", ".join(seconds)]


def sharing(field: Configuration, work: Path) -> Iterator[list[object]]:
    """An ensemble on one card, where the files of one rank overlap with the solves of others."""
    for number in range(_SHARERS):
        save(field, work / "ensemble" / f"{number}.nersc")
    for ranks in (1, _SHARERS) if shutil.which("mpirun") else (1,):
        seconds = _process_seconds(work / "ensemble", "landau", DEVICE, ranks)
        yield [f"landau, {_SHARERS} files", DEVICE, ranks, seconds]


def main(extents: Sequence[int]) -> None:
    """The first of the `extents` gets all the timings, and the others that of Landau gauge."""
    bandwidth = _bandwidth(min(2**31, 2048 * extents[0] ** 4))
    card = DEVICE == "cuda" and own_card()
    name = (
        card.cupy.cuda.runtime.getDeviceProperties(card.number)["name"].decode() if card else DEVICE
    )
    print(f"{name} copies {bandwidth / 1e9:.0f} GB/s, read and written", flush=True)
    field = _thermal(extents[0], _UPDATES if card else 5)
    landau(iter([field]))
    coulomb_batches(field)
    kernels(field, bandwidth)
    table(quarks.HEADER, quarks.rows_of(field, bandwidth))
    landau(map(_thermal, extents[1:]))
    header, cores = ("gauge", "device", "ranks", "whole process, s"), len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as work:
        save(field, path := Path(work, "field.nersc"))
        table(header, processes(path, DEVICE, 1))
        table(header, sharing(field, Path(work)))
        feynman(field)
        ranks = 1 << cores.bit_length() - 1 if card and shutil.which("mpirun") else 1
        table(header, processes(path, "cpu", ranks))
