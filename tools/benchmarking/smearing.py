"""Smearing and the flow: whole processes against GLU's, and the memory of a streamed run."""

import functools
from pathlib import Path

import lqcd_mpi
from benchmarking.bench import LARGE, MEDIUM, Bench, ratios, spread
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

    def row(step: str, cores: int) -> list[object]:
        ours(step, cores, bench.files(MEDIUM, 1)[0])  # Fills the kernel cache.
        seconds = bench.in_turn({step: functools.partial(ours, step, cores)})[step]
        if not bench.glu:
            return [step, cores, spread(seconds, 1)]
        outputs[1].unlink(missing_ok=True)
        theirs, _ = bench.glu.run(
            path, outputs[1], threads=cores, MODE="SMEARING", **GLU_SMEARINGS[step]
        )
        one, other = (lqcd_mpi.load(output).to_numpy() for output in outputs)
        faster = spread(ratios([theirs] * len(seconds), seconds), 1)
        return [
            step,
            cores,
            spread(seconds, 1),
            f"{theirs:.1f}",
            faster,
            f"{abs(one - other).max():.0e}",
        ]

    print(f"Smearing of one {LARGE} field, NERSC to NERSC")
    header = ["--smear", "cores", "seconds", "GLU's", "times faster", "largest difference"]
    table(header, (row(step, cores) for step in GLU_SMEARINGS for cores in (1, 2)))


def smeared_slices(bench: Bench) -> None:
    """Memory of smearing and Coulomb gauge.

    Slices are fixed apart, so the field repeats in time.
    """
    if not (path := bench.work / "48x48x48x64.nersc").exists():
        bench.probe("tile", bench.tiled(MEDIUM, "48x48x48x16"), path, path.stem, 0, ranks=2)
    print("HYP, then Coulomb gauge")
    coulomb_table(bench, [(path, 2)], "--smear", "hyp")
