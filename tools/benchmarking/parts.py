"""The parts: kernels, preconditioners, the heatbath, starting up, and files for GLU."""

import functools
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import lqcd_mpi
from benchmarking.bench import MEDIUM, SMALL, Bench, ratios, spread, with_avx2_too
from benchmarking.glu import reported
from benchmarking.tally import read_bandwidth
from environments.commands import command, ensemble, table

MEDIUM_VOLUME = 16**4
# Launches that make one pass over the sites (links, for updates), and the least bytes it moves.
KERNELS = {
    "landau_gradient f32": (1, 272),
    "filter": (1, 64),
    "remember f32": (1, 176),
    "step f32": (1, 224),
    "faddeev_popov f32": (1, 288),
    "conjugate f32": (1, 320),
    "landau_sweep f64": (2, 1008),
    "driven_relax f64": (2, 1360),
    "heatbath f64": (2, 912),
    "overrelaxation f64": (2, 912),
}


def kernels(bench: Bench) -> None:
    found = bench.probe("kernels", bench.files(MEDIUM, 1)[0]) | {"bandwidth": read_bandwidth()}
    print(f"Kernels at {MEDIUM}; one core reads memory at {found['bandwidth'] / 1e9:.1f} GB/s")

    def row(name: str, launches: int, size: int) -> list[object]:
        seconds, laps = found["stopwatches"][name]
        each = seconds * launches / laps / MEDIUM_VOLUME
        return [name, f"{each * 1e9:.0f}", size, f"{size / each / found['bandwidth']:.0%}"]

    header = ["kernel", "ns a site or link", "least bytes", "share of bandwidth"]
    table(header, (row(name, *facts) for name, facts in KERNELS.items()))
    for lattice in (SMALL, MEDIUM):
        sweeps = bench.probe("sweeps", bench.files(lattice, 1)[0])
        print(
            f"Driven sweep against Landau's, {lattice}:",
            spread(ratios(sweeps["driven"], sweeps["landau"])),
        )


def preconditioners(bench: Bench) -> None:
    print("ns a site: the Fourier filter, and two grids")
    lattices = (
        "16x16x16x16",
        "24x24x24x24",
        "32x32x32x32",
        "24x24x24x1",
        "48x48x48x1",
        "64x64x64x1",
    )
    for ranks in (1, 2):
        found = bench.probe("preconditioners", *lattices[: 6 // ranks], ranks=ranks)
        rows = ([name, ranks, *(f"{n:.0f}" for n in pair)] for name, pair in found.items())
        table(["lattice", "ranks", "Fourier", "two grids"], rows)


def heatbath(bench: Bench) -> None:
    path, updates = bench.files(MEDIUM, 1)[0], 6

    def ours(count: int) -> float:
        output = "--overwrite", "-o", bench.work / "chain"
        return command("generate", "--start", path, "--thermalise", count, *output)

    timers = {"lqcd_mpi": ours}
    if glu := bench.glu:
        # GLU counts on from the file's sequence number.
        first = int(path.read_bytes().split(b"SEQUENCE_NUMBER =")[1].split()[0])
        timers["GLU"] = lambda count: glu.run(path, MODE="HEATBATH", ITERS=first + count)[0]
    ours(1)
    times: dict[str, list[float]] = {name: [] for name in timers}
    for _ in range(bench.repeats):
        for name, timer in timers.items():
            # The difference of two lengths leaves out start-up and I/O.
            seconds = timer(updates + 1) - timer(1)
            times[name].append(seconds / (updates * 5 * 4 * MEDIUM_VOLUME) * 1e9)
    print(f"One heatbath and four overrelaxation sweeps at {MEDIUM}, one core")
    rows = (
        [name, spread(ns, 0), spread(ratios(ns, times["lqcd_mpi"]))] for name, ns in times.items()
    )
    table(["program", "ns a link", "time against ours"], rows)


def start(bench: Bench) -> None:
    """Times the paper's set-up, with an empty kernel cache and with a full one."""
    job = "fix", "--overwrite", "-o", bench.work / "start"

    def cold_and_warm(ranks: int, checkout: Path | None = None) -> list[float]:
        shutil.rmtree(job[-1], ignore_errors=True)
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, LQCD_MPI_CACHE=cache),
        ):
            return [command(*job, ranks=ranks, checkout=checkout) for _ in range(2)]

    programs = with_avx2_too({"ours": cold_and_warm})
    if bench.release:
        programs["release"] = functools.partial(cold_and_warm, checkout=bench.release)
    runs = bench.in_turn(
        {(name, n): functools.partial(run, n) for n in (1, 16) for name, run in programs.items()}
    )
    rows = ([*key, *(spread(s, 1) for s in zip(*own, strict=True))] for key, own in runs.items())
    table(["the paper's set-up", "ranks", "s from an empty kernel cache", "s warm"], rows)
    chain = "--lattice", "4x4x4x4", "--beta", 6, "--start", "cold", "--thermalise", 0
    command("generate", *chain, "-o", unit := bench.work / "unit")
    nothing = [command(*job, unit, "--gauge", "landau") for _ in range(4)][1:]
    print(f"A warm run on a unit 4^4 field: {spread(nothing)} s")


def formats(bench: Bench) -> None:
    """Checks that GLU reads what we write, on four unequal extents."""
    if bench.glu:
        (path,) = ensemble(bench.work, "4x6x8x12", 1, ranks=1)
        for format, header in (("nersc", "NERSC"), ("ildg", "ILDG_SCIDAC")):
            copy = bench.work / f"copy.{format}"
            command("convert", path, "-o", copy, "--overwrite")
            text = bench.glu.run(copy, HEADER=header)[1]
            difference = reported(text, "Plaquette") - lqcd_mpi.load(path).plaquette
            print(f"GLU's plaquette of our {format} file differs by {difference:.1e}")
