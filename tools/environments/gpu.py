"""The checks of the GPU's back end: those that need no card, and those that need one."""

import contextlib
import importlib.util
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from environments.venvs import ROOT, run, stay

THREADS = "tests/backends/test_threads.py"
LAYOUTS = "tests/lattice", "tests/spectral"
# With the above, these run every kernel of the package.
RARE_KERNELS = (
    "tests/api/test_arrays.py::test_links_in_another_order_are_refused",
    "tests/api/test_arrays.py::test_faces_are_weighed_as_plain_numpy_does",
    "tests/gauges/test_blocked.py::test_blocks_are_fixed_within_and_joined_by_their_mean_link",
    "tests/gauges/test_blocked.py::test_a_pure_gauge_is_undone_at_all_distances",
    "tests/gauges/test_logarithm.py::test_coulomb_gauge_and_what_it_leaves_free",
    "tests/gauges/test_subgroups.py::test_projected_links_and_their_defects",
    "tests/io/test_round_trips.py::test_what_we_write_matches_independent_writers",
    "tests/io/test_signs.py::test_in_two_rows_only_the_header_shows_them",
    "tests/observables/test_costly.py::test_the_rxi_ghost_at_a_momentum_with_a_sine",
    "tests/solvers/test_soft_modes.py::test_gradients_that_start_afresh_get_much_further_with_them",
    "tests/solvers/test_repair.py::test_one_site_of_each_spot_flips_to_another_root_of_its_own",
)
# Few kernels, but of every kind: random numbers, sums, blocks, Fourier modes and files.
SAMPLE = (
    f"{THREADS}::test_the_chain_has_the_same_bits",
    f"{THREADS}::test_a_flipped_bit_is_caught_on_the_device",
    f"{THREADS}::test_totals_of_many_warps_are_right_and_have_the_same_bits_each_time",
    "tests/lattice/test_many_vectors.py",
    "tests/api/test_arrays.py::test_arrays_on_a_card_stay_there",
    "tests/spectral/test_two_grid.py::test_fields_of_three_digits_give_three_digits",
)
STAND_IN = ROOT / "tests/backends/no_card"
_ON_A_CARD = (
    *("tests/backends", *LAYOUTS, "tests/montecarlo", "tests/su3", "tests/gauges", "tests/steps"),
    *("tests/api", "tests/observables", "tests/io/test_round_trips.py"),
    # One is about SIMD vectors, and the other waits for the card 200 000 times.
    *("-k", "not (test_narrower_vectors or test_the_ghost_where_eigenvalues_surround_zero)"),
)
_NVIDIAS = "cupy-cuda13x==14.2.*", "cuda-pathfinder", "nvidia-cuda-nvcc-cu12"
# The packages are not of our choosing here, so their warnings are no errors.
_PYTEST = sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-W", "default"
# When each stage must end, in seconds from the start.
_FIRST_BY, _CHECKS_BY, _TIMINGS_BY = 90, 270, 585


def install(python: Path) -> Path:
    """Puts ptxas on the PATH, and returns a folder with CuPy.

    Both stay outside the environment, in which the package must do without them.
    """
    home = python.parents[1] / "nvidia"
    if not home.exists():
        run(python, "-m", "pip", "install", "--quiet", "--no-deps", "--target", home, *_NVIDIAS)
    os.environ["PATH"] += f"{os.pathsep}{home / 'nvidia/cuda_nvcc/bin'}"
    return home


def _side_by_side(commands: dict[str, list[object]], deadline: float) -> dict[str, str]:
    """Runs the commands, ends those that pass the deadline, and says what became of each."""
    outcomes = {}
    with contextlib.ExitStack() as stack:
        # The first prints as it goes.
        logs = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in [*commands][1:]]
        started = [
            subprocess.Popen([*map(str, line)], stdout=log, stderr=log, start_new_session=True)
            for line, log in zip(commands.values(), [None, *logs], strict=True)
        ]
        for process in started:
            stack.callback(_end, process)
        for name, process, log in zip(commands, started, [None, *logs], strict=True):
            try:
                status = process.wait(max(0, deadline - time.monotonic()))
                outcomes[name] = f"FAILED with status {status}" if status else "passed"
            except subprocess.TimeoutExpired:
                outcomes[name] = "NOT FINISHED in time"
                _end(process)
            if log:
                log.seek(0)
                print(f"\n{name}:\n{log.read()[-3000:]}", flush=True)
    return outcomes


def _end(process: subprocess.Popen[bytes]) -> None:
    """An interrupt comes first, on which pytest still reports what it has found."""
    for ending in (signal.SIGINT, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, ending)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(4)


def _checks(options: list[str]) -> tuple[dict[str, list[object]], dict[str, str]]:
    """The commands that can run here, and why the others cannot."""
    cores = len(os.sched_getaffinity(0))
    has_workers = cores >= 4 and importlib.util.find_spec("xdist")
    workers = ["-p", "xdist.plugin", f"--numprocesses={min(cores // 2, 8)}"] if has_workers else []
    alone = "-m", "not (mpi or launches or thorough or ptx)", "--tb=short"
    commands: dict[str, list[object]] = {
        "tests on one rank": [*_PYTEST, *workers, *alone, *_ON_A_CARD, *options]
    }
    on_two = "-m", "not (thorough or ptx or mpi(min_size=4))", THREADS, *LAYOUTS
    # Each rank has its own temporary directory, or they race to clean up the common one.
    pytest = f"exec {shlex.join((*_PYTEST, *on_two))} --basetemp=$(mktemp -d)"
    # Without CuPy's pool, each allocation has bounds that can be checked.
    unpooled = "import cupy, pytest, sys; cupy.cuda.set_allocator(None); sys.exit(pytest.main())"
    sanitized = sys.executable, "-c", unpooled, *_PYTEST[3:], *alone, *SAMPLE
    sanitizer = "compute-sanitizer", "--error-exitcode=1", "--report-api-errors=no"
    others = {
        "two ranks on one card": ["mpirun", "-n", 2, "--bind-to", "none", "sh", "-c", pytest],
        "no access out of bounds": [*sanitizer, "--tool=memcheck", *sanitized],
        "no read of unset memory": [*sanitizer, "--tool=initcheck", *sanitized],
    }
    missing = {n: f"NOT RUN: no {x[0]}" for n, x in others.items() if not shutil.which(str(x[0]))}
    return commands | {name: line for name, line in others.items() if name not in missing}, missing


def check_card(options: list[str]) -> bool:
    """Runs all that needs a card, in under ten minutes. True if all is well."""
    stay()
    start = time.monotonic()
    os.environ.update(
        LQCD_MPI_DEVICE="cuda", PYTHONUNBUFFERED="1", PYTEST_DISABLE_PLUGIN_AUTOLOAD="1"
    )
    first = {"generate, bit for bit": [*_PYTEST, "--tb=short", SAMPLE[0]]}
    outcomes = _side_by_side(first, start + _FIRST_BY)
    if {*outcomes.values()} == {"passed"}:
        commands, missing = _checks(options)
        outcomes |= _side_by_side(commands, start + _CHECKS_BY) | missing
        timings = {"timings": [sys.executable, ROOT / "tools/benchmark", "--gpu"]}
        outcomes |= _side_by_side(timings, start + _TIMINGS_BY)
    print("", *(f"{name}: {outcome}" for name, outcome in outcomes.items()), sep="\n")
    return {*outcomes.values()} == {"passed"}
