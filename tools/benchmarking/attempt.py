"""Times R_xi gauge fixings, alone or under mpirun. Uses only the released API, so any commit runs.

The arguments are the options of `fix` as JSON, an output directory, and the configurations. Each
leaves NAME.json there, and NAME.h5 if it converged.
"""

import json
import sys
import time
from pathlib import Path

from lqcd_mpi import fix, generate, load, save

_LOG_EVERY = 500


def attempt(path: Path, options: dict[str, object], output: Path) -> None:
    configuration = load(path, project=True)
    is_first_rank = not any(edge.start for edge in configuration.block)

    def log(iterations: int, theta: float) -> None:
        if is_first_rank and iterations % _LOG_EVERY == 0:
            with (output / f"{path.stem}.log").open("a") as file:
                print(iterations, f"{theta:.1e}", file=file)

    fix(configuration, "rxi", **options | {"max_iter": 2})  # Loads the kernels of this lattice.
    start = time.perf_counter()
    result = fix(configuration, "rxi", **options, callback=log)
    record = {
        "seconds": time.perf_counter() - start,
        "iterations": result.iterations,
        "restarts": result.configuration.metadata["restarts"],
        "theta": result.theta,
    }
    if result.converged:
        save(result.configuration, output / f"{path.stem}.h5", overwrite=True)
    if is_first_rank:
        (output / f"{path.stem}.json").write_text(json.dumps(record))


if __name__ == "__main__":
    options = json.loads(sys.argv[1])
    fix(next(generate("4x4x4x4", 6.0, thermalise=5)), "rxi", **options | {"alpha": 0.1})
    for name in sys.argv[3:]:
        attempt(Path(name), options, Path(sys.argv[2]))
