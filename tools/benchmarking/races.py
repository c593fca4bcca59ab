"""Whole processes in turn with their peers. All results are judged alike, from their files."""

import functools
import itertools
import shutil
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarking.bench import (
    HUGE,
    LARGE,
    MEDIUM,
    SMALL,
    TOLERANCE,
    Bench,
    ratios,
    spread,
    with_avx2_too,
)
from benchmarking.glu import reported
from environments.commands import command, table
from lqcd_mpi import load, measure
from lqcd_mpi.cli.commands.info import describe
from lqcd_mpi.io.catalogue import read_header
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.records import result_record
from lqcd_mpi.parallel.grid import spell
from lqcd_mpi.parallel.ranks import ALONE

OURS = "lqcd_mpi"
THETAS = {"landau": "theta_F", "coulomb": "theta_coulomb"}


class Race:
    """One job for each program. A timer gives the seconds, mean link trace and mean iterations."""

    def __init__(
        self, bench: Bench, files: list[Path], gauge: str, one_by_one: bool = False
    ) -> None:
        self._bench, self._files, self._gauge = bench, files, gauge
        self._commands = [[path] for path in files] if one_by_one else [files]

    def _link_trace(self, output: Path, original: Path, bound: float = TOLERANCE) -> float:
        facts = describe(Reader(ALONE).open(output))
        drift = abs(facts["plaquette"] - Reader(ALONE).open(original).survey.plaquette)
        if not ((theta := facts[THETAS[self._gauge]]) < bound and drift < 1e-12):
            sys.exit(f"error: {output} has theta = {theta}, plaquette off by {drift}")
        return facts["link_trace"]

    def ours(self, ranks: int, checkout: Path | None = None) -> tuple[float, float, float]:
        directory, is_export = self._bench.work / "ours", self._gauge == "coulomb"
        shutil.rmtree(directory, ignore_errors=True)  # As GLU's output is, before the clock starts.
        options = ["--gauge", self._gauge, "--tol", TOLERANCE, "-o", directory]
        options += ["--format", "nersc", "--no-hdf5"] if is_export else []
        how = {"ranks": ranks, "checkout": checkout}
        seconds = sum(command("fix", *files, *options, **how) for files in self._commands)
        outputs = [directory / f"{p.stem}.{'nersc' if is_export else 'h5'}" for p in self._files]
        counts = [
            (result_record(path) or Reader(ALONE).open(path).header.metadata)["iterations"]
            for path in outputs
        ]
        traces = map(self._link_trace, outputs, self._files)
        return seconds, statistics.mean(traces), statistics.mean(counts)

    def glu(self, threads: int) -> tuple[float, float, float]:
        assert self._bench.glu
        output, runs = self._bench.work / "glu.nersc", []
        for path in self._files:
            output.unlink(missing_ok=True)
            gauge = self._gauge.upper()
            seconds, text = self._bench.glu.run(path, output, threads=threads, GFTYPE=gauge)
            # GLU's files can end somewhat above the tolerance that it was given.
            trace = self._link_trace(output, path, bound=3 * TOLERANCE)
            runs.append((seconds, trace, reported(text, "Iter(?:s|ations)")))  # Of all slices.
        times, traces, counts = zip(*runs, strict=True)
        return sum(times), statistics.mean(traces), statistics.mean(counts)

    def run(
        self, cores: Sequence[int], with_glu: Sequence[int], with_release: Sequence[int]
    ) -> None:
        bench, timers = self._bench, {}
        lattice = spell(read_header(self._files[0], None)[1].extents)
        warm_up = Race(bench, self._commands[0][:2], self._gauge)
        programs = with_avx2_too({OURS: Race.ours})
        if bench.release:
            programs["release"] = functools.partial(Race.ours, checkout=bench.release)
        for n, (name, program) in itertools.product(cores, programs.items()):
            if name != "release" or n in with_release:
                program(warm_up, n)  # Fills the kernel cache.
                timers[name, n] = functools.partial(program, self, n)
        if bench.glu and with_glu:
            # Beyond the smallest lattice it takes minutes, and so runs in the first round only.
            glu = self.glu if lattice == SMALL else functools.cache(self.glu)
            timers |= {("GLU", n): functools.partial(glu, n) for n in with_glu}
            # Lets FFTW store its plans.
            bench.glu.run(self._files[0], ACCURACY=-2, GFTYPE=self._gauge.upper())
        runs = bench.in_turn(timers)
        seconds = {key: [run[0] for run in results] for key, results in runs.items()}
        print(f"{self._gauge}, {len(self._files)} of {lattice}; median (range)")
        rows = (
            [
                *key,
                spread(seconds[key], 1),
                f"{results[0][2]:.0f}",
                f"{results[0][1]:.6f}",
                spread(ratios(seconds[key], seconds[OURS, key[1]])),
            ]
            for key, results in runs.items()
        )
        table(
            ["program", "cores", "seconds", "iterations", "link trace", "time against ours"], rows
        )
        for name in {*programs} - {"release"} if len(cores) > 1 else ():
            gain = spread(ratios(*(seconds[name, n] for n in cores)))
            print(f"Two ranks against one, {name}: {gain}")


def logarithmic(bench: Bench) -> None:
    """Races logarithmic Landau gauge. GLU must be a version that has it, built for it."""
    ours, theirs, rows = bench.work / "ours", bench.work / "glu.nersc", []
    options = "--gauge", "landau", "--gluon-field", "log", "--tol", TOLERANCE, "--overwrite"
    files, keys = bench.files(MEDIUM, 4), {"IMPROVEMENTS": "NONE"}
    if not bench.glu or "exact Log" not in bench.glu.run(files[0], ACCURACY=-2, **keys)[1]:
        print("logarithmic: left out, for it needs GLU's 977a65f with --with-deriv=deriv_full")
        return
    command("fix", files[0], *options, "-o", ours)  # Fills the kernel cache.
    for path in files:
        theirs.unlink(missing_ok=True)
        seconds = command("fix", path, *options, "-o", ours), bench.glu.run(path, theirs, **keys)[0]
        fixed = load(ours / f"{path.stem}.h5"), load(theirs)
        one, other = map(measure, fixed)
        apart = abs(other.mean("transverse") / one.mean("transverse") - 1).max()
        speed = [f"{x:.2f}" for x in (*seconds, seconds[1] / seconds[0])]
        traces = [f"{x.link_trace:.9f}" for x in fixed]
        rows.append([*speed, f"{other.provenance['theta'][0]:.1e}", *traces, f"{apart:.1e}"])
    heads = "ours, s", "GLU, s", "times faster", "GLU's theta", "link trace", "GLU's", "D_T apart"
    table(heads, rows)


def medium(bench: Bench) -> None:
    Race(bench, bench.files(MEDIUM, 10), "landau").run((1, 2), with_glu=(1, 2), with_release=[1])


def few(bench: Bench) -> None:
    """Races so few files that starting up weighs on the gain of a second rank."""
    Race(bench, bench.files(MEDIUM, 4), "landau").run((1, 2), with_glu=(), with_release=[1])


def small(bench: Bench) -> None:
    Race(bench, bench.files(SMALL, 20), "landau").run([1], with_glu=[1], with_release=[1])


def large(bench: Bench) -> None:
    """Races each field by a command of its own, so that two ranks divide the lattice."""
    race = Race(bench, bench.files(LARGE, 4), "landau", one_by_one=True)
    race.run((1, 2), with_glu=(1, 2), with_release=[1])


def huge(bench: Bench) -> None:
    files = [bench.tiled(MEDIUM, HUGE, number) for number in (1, 2)]
    Race(bench, files, "landau", one_by_one=True).run((1, 2), (1, 2), with_release=[1])


def coulomb(bench: Bench) -> None:
    Race(bench, bench.files(LARGE, 1), "coulomb").run((1, 2), with_glu=[1], with_release=[1])


def long(bench: Bench) -> None:
    """Races Coulomb gauge on a field long enough for starting up to weigh little."""
    Race(bench, [bench.tiled(LARGE, "24x24x24x96")], "coulomb").run(
        (1, 2), with_glu=(), with_release=()
    )


def wide(bench: Bench) -> None:
    race = Race(bench, [bench.tiled(MEDIUM, "48x48x48x16")], "coulomb")
    race.run([1], with_glu=(), with_release=[1])


def driven(bench: Bench) -> None:
    """Times the driven gauge at alpha = 0, where the paper's relaxation converges too, and at 1."""

    def timer(files: list[Path], *options: object, **how: Path) -> float:
        output = "--overwrite", "-o", bench.work / "driven"
        return command("fix", *files, "--gauge", "driven", *options, *output, **how)

    for lattice, count, alpha in ((SMALL, 4, 0), (MEDIUM, 2, 1)):
        run = functools.partial(timer, bench.files(lattice, count), "--alpha", alpha)
        timers = {OURS: run}
        if bench.release:
            timers["release"] = functools.partial(run, checkout=bench.release)
        for warm_up in timers.values():
            warm_up()
        if not alpha:
            run("--solver", "relax", "--tol", 1)
            timers["the paper's relaxation"] = functools.partial(
                run, "--solver", "relax", "--max-iter", 10**6
            )
        seconds = bench.in_turn(timers)
        print(f"driven, {count} of {lattice}, alpha = {alpha}, one core")
        rows = (
            [name, spread(s, 1), spread(ratios(s, seconds[OURS]))] for name, s in seconds.items()
        )
        table(["program", "seconds", "time against ours"], rows)
