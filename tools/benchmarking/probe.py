"""Measurements from inside a run, alone or under mpirun. Rank 0 prints one JSON object."""

import json
import sys
import time
import timeit
from collections import Counter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lqcd_mpi import Configuration, fix, generate, load, save
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.parallel.launcher import ranks_of

RANKS = ranks_of()
TOLERANCE = 6e-14


def _peak_bytes() -> int:
    """Linux only. getrusage would count the parent's memory from before the exec."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _stopwatches(configuration: Configuration) -> dict[str, tuple[float, int]]:
    watches = unwrap(configuration).lattice.stopwatches
    readings = {name: (watch.seconds, watch.laps) for name, watch in watches.items()}
    watches.clear()
    return readings


def landau(path: str, output: str) -> dict[str, Any]:
    """Read, fix and write, as the command does."""
    interpreter = _peak_bytes()
    configuration = load(path, project=True)
    _stopwatches(configuration)
    start = time.perf_counter()
    result = fix(configuration, "landau", tol=TOLERANCE)
    seconds, watches = time.perf_counter() - start, _stopwatches(configuration)
    save(result.configuration, output, overwrite=True)
    return {
        "volume": unwrap(configuration).lattice.volume,
        "evaluations": result.iterations,
        "seconds": seconds,
        "stopwatches": watches,
        "memory": sum(RANKS.gather(_peak_bytes() - interpreter)),
    }


def kernels(path: str) -> dict[str, Any]:
    """Some work for every hot kernel, and the rate at which one core reads memory."""
    configuration = load(path, project=True)
    _stopwatches(configuration)
    fix(configuration, "landau")
    for gauge in ("landau", "driven"):
        fix(configuration, gauge, solver="relax", max_iter=20)
    next(generate(configuration.lattice, 6.0, start=configuration, thermalise=3))
    array = np.ones(2**26)
    bandwidth = array.nbytes / min(timeit.repeat(lambda: array @ array, number=1, repeat=5))
    return {"stopwatches": _stopwatches(configuration), "bandwidth": bandwidth}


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
    fix(
        configuration,
        "landau",
        max_iter=11,
        callback=lambda *_: counts.append(Counter(lattice.torus.traffic)),
    )
    return {"grid": lattice.grid} | {name: n / 8 for name, n in (counts[10] - counts[2]).items()}


def tile(path: str, output: str, lattice: str, updates: str) -> dict[str, Any]:
    """Repeated to fill a larger lattice, then updated so that the copies differ."""
    small = h5py.File(path)["links"][()]
    sites = np.ogrid[Configuration.block_for(lattice)]
    within = tuple(index % n for index, n in zip(sites, small.shape, strict=False))
    tiled = Configuration.from_numpy(small[within], lattice=lattice)
    save(next(generate(lattice, 6.0, start=tiled, thermalise=int(updates))), output)
    return {}


if __name__ == "__main__":
    probes = {probe.__name__: probe for probe in (landau, kernels, sweeps, traffic, tile)}
    found = probes[sys.argv[1]](*sys.argv[2:])
    if RANKS.rank == 0:
        print(json.dumps(found))
