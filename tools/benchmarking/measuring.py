"""What `measure` costs beside the fixing and beside a release, and how its time and memory grow."""

import functools
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarking.bench import LARGE, MEDIUM, SMALL, Bench, ratios, spread, with_avx2_too
from environments.commands import command, table
from lqcd_mpi import Measurement, load_results


def _peak_row(bench: Bench, name: str, files: list[Path], *options: str) -> list[object]:
    """A table row with the peak memory of `measure`, after a first run that compiles."""
    output = bench.work / "measuring" / "results.json"
    for inputs in (files[:1], files):
        shutil.rmtree(output.with_suffix(".records"), ignore_errors=True)
        found = bench.probe("measuring", *inputs, *options, "-o", output)
    return [name, *(f"{found[key] / 1e6:.1f}" for key in ("peak", "samples"))]


def gluon(bench: Bench) -> None:
    print("measure over the Landau fixing of the same fields, on one core")

    def row(lattice: str, count: int) -> list[object]:
        files, fixed = bench.chain(lattice, count), bench.work / "measuring" / lattice

        def measure() -> float:
            shutil.rmtree(f"{fixed}.records", ignore_errors=True)
            return command("measure", fixed, "-o", f"{fixed}.json")

        fixing = "fix", *files, "--gauge", "landau", "--overwrite", "-o", fixed
        times = bench.in_turn({"fix": lambda: command(*fixing), "measure": measure})
        each = [bench.probe("gluon", path, bench.repeats) for path in files]
        return [
            f"{count} of {lattice}",
            spread(each),
            spread(ratios(times["measure"], times["fix"])),
        ]

    table(["fields", "in memory", "as whole processes"], [row(MEDIUM, 10), row(LARGE, 4)])


def _race(bench: Bench, name: str, gauge: str, count: int) -> list[Measurement]:
    """Times an observable in turn with the release, and gives our results and the release's."""
    if not bench.release:
        print(f"{name}: left out, for it needs --release")
        return []
    home, files = bench.work / "costly", bench.chain(MEDIUM, 20)[-count:]
    command("fix", *files, "--gauge", gauge, "-o", home / gauge)
    fixed = [home / gauge / path.name for path in files]
    command("fix", *bench.chain(SMALL, 1), "--gauge", gauge, "-o", small := home / f"small-{gauge}")
    found = {}

    def seconds(inputs: list[Path], checkout: Path | None = None) -> float:
        with tempfile.TemporaryDirectory(dir=home) as directory:
            options = "--also", name, "-o", (results := Path(directory, "results.json"))
            elapsed = command("measure", *inputs, *options, checkout=checkout)
            (found[checkout],) = load_results(results)
        return elapsed

    timers = with_avx2_too({"ours": seconds})
    timers |= {"release": functools.partial(seconds, checkout=bench.release)}
    for timer in timers.values():
        timer([small])  # Fills most of the kernel cache.
    timers = {key: functools.partial(timer, fixed) for key, timer in timers.items()}
    times = bench.in_turn(timers)
    print(f"{name}, {count} of {MEDIUM} in {gauge} gauge")
    rows = ([key, spread(x, 1), spread(ratios(times["release"], x))] for key, x in times.items())
    table(["program", "seconds", "times faster than the release"], rows)
    return [found[None], found[bench.release]]


def ghost(bench: Bench) -> None:
    if found := _race(bench, "ghost", "landau", 10):
        ours, exact = (one.samples["ghost"] for one in found)
        share = np.sqrt(((ours - exact) ** 2).mean(axis=0)) / exact.std(axis=0, ddof=1)
        rows = zip(found[0].axes["ghost"]["momenta"], share, np.hypot(1, share), strict=True)
        header = "k", "noise over the spread of the fields", "factor on the error"
        table(header, ([k, f"{a:.2f}", f"{b:.3f}"] for k, a, b in rows))


def _compare(bench: Bench, name: str, gauge: str, count: int, *quantities: str) -> None:
    if found := _race(bench, name, gauge, count):
        for quantity in quantities or [name]:
            ours, release = (one.mean(quantity) for one in found)
            print(f"{quantity} differs by", np.round(ours / release - 1, 7))


def feynman_ghost(bench: Bench) -> None:
    _compare(bench, "ghost", "feynman", 1)


def spectrum(bench: Bench) -> None:
    _compare(bench, "spectrum", "landau", 3)


def flow(bench: Bench) -> None:
    _compare(bench, "flow", "landau", 2, "t0", "w0")


def many_files(bench: Bench) -> None:
    """Times `measure` on so many tiny files that any work on all pairs of them would show."""
    few, many = 2000, 20000

    def fixed(count: int) -> Path:
        raw, directory = (bench.work / "tiny" / f"{name}-{count}" for name in ("raw", "fixed"))
        chain = "--lattice", "2x2x2x2", "--beta", 6, "--separation", 1, "--configs", count
        command("generate", *chain, "-o", raw)
        command("fix", raw, "--gauge", "landau", "-o", directory)
        return directory

    def seconds(*inputs: Path) -> float:
        with tempfile.TemporaryDirectory(dir=bench.work) as results:
            return command("measure", *inputs, "-o", Path(results, "results.json"))

    def row(name: str, timer: Callable[..., float]) -> list[str]:
        timer(min(ensembles[0].glob("*.h5")))  # Fills the kernel cache.
        short, long = map(timer, ensembles)
        return [name, f"{short:.0f}", f"{long:.0f}", f"{long / short:.1f}"]

    ensembles = fixed(few), fixed(many)
    rows = itertools.starmap(row, with_avx2_too({"measure": seconds}).items())
    table(["", f"{few} files, s", f"{many} files, s", "ratio"], rows)


def measuring_memory(bench: Bench) -> None:
    raw, fixed, slices = (bench.work / "measuring" / name for name in ("raw", "many", "slices"))

    def rows() -> Iterator[list[object]]:
        chain = "--lattice", SMALL, "--beta", 6, "--separation", 2, "--configs", 1000
        command("generate", *chain, "-o", raw)
        command("fix", raw, "--gauge", "landau", "-o", fixed)
        for count in (100, 1000):
            yield _peak_row(bench, f"{count} of {SMALL}", sorted(fixed.glob("*.h5"))[:count])
        for lattice in ("32x32x32x16", "32x32x32x64"):
            path = bench.tiled(MEDIUM, lattice)
            command("fix", path, "--gauge", "coulomb", "-o", slices)
            files = [slices / f"{path.stem}.h5"]
            yield _peak_row(bench, f"{lattice}, Coulomb gauge", files, "--also", "wilson-lines")

    table(["ensemble", "peak MB", "MB of samples"], rows())
