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


def costly(bench: Bench) -> None:
    """Races the dearest observables against the release, and compares what the two find."""
    if not bench.release:
        print("costly: left out, for it needs --release")
        return
    home = bench.work / "costly"

    def race(name: str, gauge: str, count: int) -> list[Measurement]:
        files, seconds, found = bench.chain(MEDIUM, 20)[-count:], [], []
        command("fix", *files, "--gauge", gauge, "-o", home / gauge)
        command("fix", *bench.chain(SMALL, 1), "--gauge", gauge, "-o", home / f"small-{gauge}")
        for checkout in None, bench.release:
            results = home / f"{name}-{gauge}-{'release' if checkout else 'ours'}.json"
            shutil.rmtree(results.with_suffix(".records"), ignore_errors=True)
            job = functools.partial(command, "measure", "--also", name, checkout=checkout)
            job(home / f"small-{gauge}", "-o", results)  # Fills most of the kernel cache.
            seconds.append(job(*(home / gauge / path.name for path in files), "-o", results))
            found += load_results(results)
        ours, release = seconds
        times = f"{ours:.1f} s for {release:.1f}, {release / ours:.1f} times as fast"
        print(f"{name}, {count} of {MEDIUM} in {gauge} gauge: {times}", flush=True)
        return found

    ours, exact = race("ghost", "landau", 10)
    noise = np.sqrt(((ours.samples["ghost"] - exact.samples["ghost"]) ** 2).mean(axis=0))
    share = noise / exact.samples["ghost"].std(axis=0, ddof=1)
    rows = zip(exact.axes["ghost"]["momenta"], share, np.hypot(1, share), strict=True)
    header = "k", "noise over the spread of the fields", "factor on the error"
    table(header, ([k, f"{a:.2f}", f"{b:.3f}"] for k, a, b in rows))
    for name, gauge, count in ("spectrum", "landau", 3), ("ghost", "feynman", 1):
        ours, exact = race(name, gauge, count)
        print("  They differ by", (ours.mean(name) / exact.mean(name) - 1).round(6))
    for one in race("flow", "landau", 2):
        print("  t0 and w0:", one.mean("t0"), one.mean("w0"))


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
