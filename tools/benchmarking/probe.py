"""Measurements from inside a run, alone or under mpirun. Rank 0 prints one JSON object."""

import gc
import json
import math
import sys
import time
import timeit
import warnings
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lqcd_mpi import Configuration, InputWarning, fix, generate, load, load_results, measure, save
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.checks import four_numbers
from lqcd_mpi.cli.commands import fix as fix_command
from lqcd_mpi.cli.commands import measure as measure_command
from lqcd_mpi.cli.main import keep_freed_memory
from lqcd_mpi.cli.options import Parser
from lqcd_mpi.io.catalogue import read_header
from lqcd_mpi.io.records import result_record
from lqcd_mpi.lattice.distributed import Lattice, lattice_on
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.parallel.launcher import ranks_of
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.stopping import Signals
from lqcd_mpi.spectral.modes import Filter, Laplacian, inverse
from lqcd_mpi.spectral.two_grid import TwoGrid

RANKS = ranks_of()


def _peak_bytes() -> int:
    """This process's peak memory, on Linux. getrusage would count the parent's before the exec."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _lattices() -> list[Lattice]:
    """All lattices in memory, the coarse ones too. isinstance would follow dead weak proxies."""
    return [one for one in gc.get_objects() if type(one) is Lattice]


def _stopwatches(configuration: Configuration) -> dict[str, tuple[float, int]]:
    watches = unwrap(configuration).lattice.backend.stopwatches
    readings = {name: (watch.seconds, watch.laps) for name, watch in watches.items()}
    for watch in watches.values():
        watch.seconds = watch.laps = 0
    return readings


def _run(module: Any, *words: str) -> Namespace:
    """Runs a command in this process, and returns its options."""
    keep_freed_memory()
    console = Console(RANKS, Signals(catch=False))
    module.add_options(parser := Parser("", "", console))
    arguments = parser.parse_args(words)
    assert module.main(arguments, console) == 0
    return arguments


def measuring(*words: str) -> dict[str, Any]:
    warnings.simplefilter("ignore", InputWarning)  # The chain is closely spaced, to be quick.
    output, peak = _run(measure_command, *words).output, _peak_bytes()
    return {
        "peak": peak,
        "samples": sum(x.nbytes for x in load_results(output)[0].samples.values()),
    }


def gluon(path: str, repeats: str) -> float:
    """The time of `measure` over that of the Landau fixing, taken in turn."""
    keep_freed_memory()
    original = load(path, project=True)
    measure(landau := fix(original, "landau").configuration)
    jobs = timeit.Timer(lambda: measure(landau)), timeit.Timer(lambda: fix(original, "landau"))
    return np.median([jobs[0].timeit(1) / jobs[1].timeit(1) for _ in range(int(repeats))])


def command(path: str, *options: str) -> dict[str, Any]:
    """Runs `fix`, and returns its effort, time and memory."""
    extents = read_header(Path(path), None)[1].extents
    interpreter, start = _peak_bytes(), time.perf_counter()
    arguments = _run(fix_command, path, *options)
    seconds, stem = time.perf_counter() - start, arguments.output / Path(path).stem
    result = result_record(stem.with_suffix(".nersc")) or h5py.File(f"{stem}.h5").attrs
    watches: Counter[str] = Counter()
    for lattice in _lattices():
        watches.update({name: watch.seconds for name, watch in lattice.backend.stopwatches.items()})
    return {
        "lattice": extents,
        "volume": math.prod(extents),
        "iterations": int(result["iterations"]),
        "seconds": seconds,
        "stopwatches": watches,
        "peaks": RANKS.gather(_peak_bytes()),
        "interpreters": sum(RANKS.gather(interpreter)),
    }


def preconditioners(*lattices: str) -> dict[str, Any]:
    """Core ns a site for the Fourier filter and for two grids, taken in turn."""

    def both(extents: tuple[int, ...]) -> list[float]:
        lattice, directions = (
            lattice_on(extents, RANKS, (1, 1, 1, RANKS.size)),
            3 + (extents[3] > 1),
        )
        kinds = Filter(lattice, inverse, Laplacian(directions)), TwoGrid(lattice, directions, 1.0)
        noise = gaussian_algebra(lattice, key_for(0))
        calls = [k.bind(*(noise.copy(np.float32, k.smallest_kind) for _ in "io")) for k in kinds]
        seconds = [[timeit.timeit(call, number=1) for call in calls] for _ in range(15)]
        return list(np.median(seconds, axis=0) * RANKS.size / lattice.volume * 1e9)

    return {name: both(four_numbers(name, "lattice")) for name in lattices}


def kernels(path: str) -> dict[str, Any]:
    """Times every hot kernel, and the rate at which one core reads memory."""
    configuration = load(path, project=True)
    _stopwatches(configuration)
    fix(configuration, "landau")
    for gauge in ("landau", "driven"):
        fix(configuration, gauge, solver="relax", max_iter=20)
    next(generate(configuration.lattice, 6.0, start=configuration, thermalise=3))
    return {
        "stopwatches": _stopwatches(configuration),
    }


def sweeps(path: str) -> dict[str, Any]:
    """Seconds for a relax sweep in each gauge, taken in turn."""
    configuration, seconds = load(path, project=True), {"landau": [], "driven": []}
    for gauge in [*seconds] * 5:
        clock: list[float] = []
        fix(
            configuration,
            gauge,
            solver="relax",
            max_iter=30,
            callback=lambda *_, c=clock: c.append(time.perf_counter()),
        )
        seconds[gauge].append(np.median(np.diff(clock)))
    return seconds


def traffic(path: str) -> dict[str, Any]:
    """What rank 0 sends in one single-precision Landau evaluation."""
    configuration, counts = load(path, project=True), []
    lattice = unwrap(configuration).lattice

    def count(*_: object) -> None:
        counts.append(lattice.backend.torus.traffic.copy())

    fix(configuration, "landau", max_iter=26, callback=count)
    each = {name: n / 6 for name, n in (counts[25] - counts[19]).items()}
    return {"lattice": lattice.extents, "grid": lattice.grid} | each


def tile(path: str, output: str, lattice: str, updates: str) -> dict[str, Any]:
    """Repeats a field to fill a larger lattice, then updates it so that the copies differ."""
    from mpi4py import MPI

    small = load(path, comm=MPI.COMM_SELF).to_numpy()
    sites = np.ogrid[Configuration.block_for(lattice)]
    within = tuple(index % n for index, n in zip(sites, small.shape, strict=False))
    tiled = Configuration.from_numpy(small[within], lattice=lattice)
    save(next(generate(lattice, 6.0, start=tiled, thermalise=int(updates))), output)
    return {}


if __name__ == "__main__":
    found = globals()[sys.argv[1]](*sys.argv[2:])
    if RANKS.rank == 0:
        print(json.dumps(found))
