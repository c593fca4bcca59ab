"""Memory, time and traffic as the lattice and the ranks grow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarking import model
from benchmarking.bench import LARGE, MEDIUM, TOLERANCE, Bench
from benchmarking.recheck import worst_slice_of_nersc
from lqcd_mpi.parallel.grid import choose_grid, spell
from running.commands import table


def _fix(bench: Bench, path: Path, ranks: int, *options: object, warm: bool = True) -> Any:
    """Compiling takes time and memory, so a short run comes first."""
    line = "command", path, *options, "--overwrite", "-o", bench.work / "sizes"
    if warm:
        bench.probe(*line, "--tol", 1, ranks=ranks)
    return bench.probe(*line, "--tol", TOLERANCE, ranks=ranks)


def volume(bench: Bench) -> None:
    largest = bench.tiled(MEDIUM, "32x32x32x32", updates=10)

    def row(path: Path, ranks: int) -> list[object]:
        run = _fix(bench, path, ranks, "--gauge", "landau")
        parts = ("halo", "transpose", "reduction")
        return [
            spell(run["lattice"]),
            ranks,
            run["iterations"],
            f"{run['seconds']:.1f}",
            f"{run['seconds'] * ranks / run['volume'] / run['iterations'] * 1e9:.0f}",
            *(f"{run['stopwatches'].get(part, 0) / run['seconds']:.1%}" for part in parts),
            f"{(sum(run['peaks']) - run['interpreters']) / run['volume']:.0f}",
        ]

    header = ["lattice", "ranks", "evaluations", "seconds", "core ns a site and evaluation"]
    header += ["halos", "transposes", "reductions", "peak bytes a site"]
    cases = (bench.files(LARGE, 1)[0], 2), (largest, 1), (largest, 2)
    table(header, (row(*case) for case in cases))


def slices(bench: Bench) -> None:
    """Coulomb gauge, NERSC to NERSC, checked in numpy a slice at a time."""
    cases = [
        (bench.files(LARGE, 1)[0], 1),
        (bench.long_file(), 1),
        (bench.tiled(MEDIUM, "48x48x48x64", updates=3), 2),
    ]

    def row(path: Path, ranks: int) -> list[object]:
        options = "--gauge", "coulomb", "--format", "nersc", "--no-hdf5"
        run = _fix(bench, path, ranks, *options, warm=ranks == 1)
        theta = worst_slice_of_nersc(output := bench.work / "sizes" / path.name, run["lattice"])
        output.unlink()
        peak = f"{max(run['peaks']) / 1e6:.0f}"
        return [
            spell(run["lattice"]),
            ranks,
            run["iterations"],
            f"{run['seconds']:.1f}",
            peak,
            f"{theta:.2e}",
        ]

    header = [
        "lattice",
        "ranks",
        "evaluations, slowest slice",
        "seconds",
        "peak MB a rank",
        "theta",
    ]
    table(header, (row(*case) for case in cases))


def traffic(bench: Bench) -> None:
    path = bench.files(MEDIUM, 1)[0]

    def rows() -> Iterator[list[object]]:
        for ranks in (2, 16):
            counted = bench.probe("traffic", path, ranks=ranks)
            expected = model.traffic((16, 16, 16, 16), counted["grid"])
            pairs = (f"{counted[k]:.0f} / {expected[k]:.0f}" for k in expected)
            yield ["16^4", spell(counted["grid"]), *pairs]
        grid = choose_grid((64, 64, 64, 128), 1024)
        predicted = model.traffic((64, 64, 64, 128), grid).values()
        yield ["64^3x128", spell(grid), *(f"- / {n:.0f}" for n in predicted)]

    print("Sent by a rank in one Landau evaluation: counted / model")
    header = ["lattice", "grid", "halo messages", "halo bytes", "filter messages", "filter bytes"]
    table(header, rows())
