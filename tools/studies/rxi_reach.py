"""The reach of the covariant gauges, on the same fields and Lambda. Run it again to resume."""

import argparse
import json
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarking.bench import LARGE, MEDIUM, Bench
from benchmarking.recheck import stored_theta_r
from environments.commands import ensemble, run_python, table
from environments.venvs import ROOT

MOST_SWEEPS, TOLERANCE = 5000, 1e-14
WAYS = {
    "linear": {"gauge": "rxi"},
    "log": {"gauge": "rxi", "gluon_field": "log"},
    "curci-ferrari": {"gauge": "curci-ferrari"},
}


class Case(NamedTuple):
    """An ensemble to solve. `rivals` run beside lbfgs; "release" is lbfgs in another checkout."""

    extent: int
    beta: float
    configs: int
    alphas: tuple[float, ...]
    rivals: tuple[str, ...] = ()
    thermalise: int = 200
    ranks: int = 1
    is_tiled: bool = False
    way: str = "linear"

    @property
    def lattice(self) -> str:
        return "x".join([str(self.extent)] * 4)

    def fields(self, work: Path) -> list[Path]:
        if self.is_tiled:
            small = MEDIUM if self.extent % 24 else LARGE
            return [Bench(work).tiled(small, self.lattice, n + 1) for n in range(self.configs)]
        return ensemble(work, self.lattice, self.configs, self.ranks, self.beta, self.thermalise)


CASES = {
    "small": [Case(8, 6.0, 20, (0.1, 0.5, 1, 2), ("release", "relax"))],
    "medium": [Case(16, 6.0, 5, (0.5, 1), ("release", "relax"))],
    "hard": [Case(8, 6.0, 1, (4,), ("relax",)), Case(8, 5.7, 1, (1,), ("release", "relax"))],
    "coarse": [Case(12, 5.7, 20, (1,), ("release",))],
    "large": [Case(24, 6.0, 6, (1,), ("release",), thermalise=100)],
    "small-log": [Case(8, 6.0, 20, (1, 4), way="log")],
    "medium-log": [Case(16, 6.0, 5, (1, 2), way="log")],
    "coarse-log": [Case(12, 5.7, 20, (1,), way="log")],
    "large-log": [Case(24, 6.0, 6, (1,), thermalise=100, way="log")],
    "huge": [Case(32, 6.0, 2, (1,), thermalise=100, ranks=2)],
    "huge-log": [Case(32, 6.0, 1, (1,), ranks=2, is_tiled=True, way="log")],
    "beyond-log": [Case(48, 6.0, 1, (1,), ranks=2, is_tiled=True, way="log")],
    "large-cf": [Case(24, 6.0, 6, (1, 4, 10), thermalise=100, way="curci-ferrari")],
    "beyond-cf": [Case(48, 6.0, 1, (1,), is_tiled=True, way="curci-ferrari")],
}


def attempt(case: Case, alpha: float, solver: str, paths: list[Path], output: Path) -> None:
    """Fixes each field, and leaves a record with its recomputed theta_R in place of the result."""
    settings: dict[str, Any] = WAYS[case.way] | {"alpha": alpha, "tol": TOLERANCE}
    settings |= {"solver": solver, "max_iter": MOST_SWEEPS} if solver == "relax" else {}
    output.mkdir(parents=True, exist_ok=True)
    if left := [path for path in paths if not (output / f"{path.stem}.json").exists()]:
        worker = ROOT / "tools/benchmarking/attempt.py"
        checkout = options.release if solver == "release" else None
        run_python(worker, json.dumps(settings), output, *left, ranks=case.ranks, checkout=checkout)
    for result in output.glob("*.h5"):
        record = result.with_suffix(".json")
        checked = json.loads(record.read_text()) | {"theta": stored_theta_r(result)}
        record.write_text(json.dumps(checked))
        result.unlink()


def summary(records: list[dict[str, Any]]) -> list[object]:
    """The table's cells for a set of attempts. Failed ones count with the effort that they took."""
    keys = "seconds", "iterations", "restarts", "theta"
    seconds, counts, restarts, thetas = ([record[key] for record in records] for key in keys)
    return [
        f"{sum(theta < TOLERANCE for theta in thetas)}/{len(records)}",
        f"{statistics.median(counts):.0f} ({max(counts)})",
        sum(restarts),
        f"{statistics.median(seconds):.2f}",
        f"{sum(seconds):.0f}",
        f"{max(thetas):.1e}",
    ]


def rows(case: Case) -> Iterator[list[object]]:
    paths = case.fields(options.work)
    solvers = [name for name in ("lbfgs", *case.rivals) if name in chosen]
    for alpha in case.alphas:
        home = options.work / "reach" / f"{case.lattice}-beta{case.beta}-{case.way}{alpha}"
        # The solvers take turns, so that a drift in the machine's speed meets them alike.
        for batch in [paths] if case.extent <= 8 else [[path] for path in paths]:
            for solver in solvers:
                attempt(case, alpha, solver, batch, home / solver)
        for solver in solvers:
            records = [json.loads((home / solver / f"{p.stem}.json").read_text()) for p in paths]
            yield [case.way, f"{case.extent}^4", case.beta, alpha, solver, *summary(records)]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
parser.add_argument("--solvers", nargs="*", choices=("lbfgs", "relax"), default=["lbfgs", "relax"])
parser.add_argument("--release", type=Path, help="a checkout of another commit, to race too")
parser.add_argument("--work", type=Path, default=Path("work"), help="keeps ensembles and records")
options = parser.parse_args()
if options.release and not (options.release / "lqcd_mpi").is_dir():
    parser.error(f"{options.release} is not a checkout")
chosen = [*options.solvers, "release"] if options.release else options.solvers
header = ["way", "lattice", "beta", "alpha", "solver", "solved", "iterations: median (most)"]
table(
    [*header, "restarts", "median seconds", "total seconds", "worst theta"],
    (row for name in options.only for case in CASES[name] for row in rows(case)),
)
