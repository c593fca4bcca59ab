"""Smearing and the flow: whole processes against GLU's, and the memory of a streamed run."""

import functools
from collections.abc import Iterator
from pathlib import Path

import lqcd_mpi
from benchmarking.bench import LARGE, MEDIUM, Bench, ratios, spread, with_avx2_too
from benchmarking.sizes import coulomb_table
from environments.commands import command, table

# Ours, and GLU's settings for the same.
_HYP = {"SMEARTYPE": "HYP", "ALPHA1": 0.75, "ALPHA2": 0.6, "ALPHA3": 0.3}
GLU_SMEARINGS = {
    "hyp,project=polar": _HYP,
    "hyp,project=polar,steps=5": _HYP | {"SMITERS": 5},
    "stout,rho=0.125,steps=20": {"SMEARTYPE": "STOUT", "ALPHA1": 6 * 0.125, "SMITERS": 20},
    "flow,t=0.4,step=0.02": {"SMEARTYPE": "WFLOW_STOUT", "ALPHA1": 0.02, "SMITERS": 20},
}


def smearing(bench: Bench) -> None:
    (path,), outputs = (
        bench.files(LARGE, 1),
        [bench.work / f"{n}.nersc" for n in ("smeared", "glu")],
    )

    def ours(step: str, ranks: int, source: Path = path) -> float:
        outputs[0].unlink(missing_ok=True)
        return command("convert", source, "--smear", step, "-o", outputs[0], ranks=ranks)

    def rows(step: str, cores: int) -> Iterator[list[object]]:
        programs = with_avx2_too({step: functools.partial(ours, step, cores)})
        for program in programs.values():
            program(bench.files(MEDIUM, 1)[0])  # Fills the kernel cache.
        times = bench.in_turn(programs)
        if not bench.glu:
            yield from ([name, cores, spread(seconds, 1)] for name, seconds in times.items())
            return
        outputs[1].unlink(missing_ok=True)
        theirs, _ = bench.glu.run(
            path, outputs[1], threads=cores, MODE="SMEARING", **GLU_SMEARINGS[step]
        )
        one, other = (lqcd_mpi.load(output).to_numpy() for output in outputs)
        apart = f"{abs(one - other).max():.0e}"
        for name, seconds in times.items():
            faster = spread(ratios([theirs] * len(seconds), seconds), 1)
            yield [name, cores, spread(seconds, 1), f"{theirs:.1f}", faster, apart]

    print(f"Smearing of one {LARGE} field, NERSC to NERSC")
    header = ["--smear", "cores", "seconds", "GLU's", "times faster", "largest difference"]
    table(header, (row for step in GLU_SMEARINGS for n in (1, 2) for row in rows(step, n)))


def smeared_slices(bench: Bench) -> None:
    """Memory of smearing and Coulomb gauge.

    Slices are fixed apart, so the field repeats in time.
    """
    if not (path := bench.work / "48x48x48x64.nersc").exists():
        bench.probe("tile", bench.tiled(MEDIUM, "48x48x48x16"), path, path.stem, 0, ranks=2)
    print("HYP, then Coulomb gauge")
    coulomb_table(bench, [(path, 2)], "--smear", "hyp")
