"""`fix --gauge coulomb`, which streams its time slices."""

import csv
import json
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import reference
from cli.test_resuming import KILLS, kill_with_ranks, names, start, wait_until
from helpers import RANKS, command_line, run, run_here, stored, whole
from lqcd_mpi import Configuration, fix, load, save
from lqcd_mpi.steps.fix import slices

COULOMB = "--gauge", "coulomb"
U = reference.random_links((8, 4, 4, 6))


def check(path, original=U):
    result = stored(path)
    assert reference.slice_thetas(result["links"]).max() < 1e-14
    assert result["theta"] == pytest.approx(reference.slice_thetas(result["links"]).max(), rel=1e-4)
    assert result["theta_R"] == pytest.approx(reference.theta_r(result["links"]))
    rotated = reference.rotate(original, result["transform"])
    np.testing.assert_allclose(rotated, result["links"], atol=1e-13)
    assert result["history"].shape == (result["iterations"], 2)
    return result


def saved(directory, links=U, name="u.nersc"):
    save(Configuration.from_numpy(links, beta=6), directory / name)
    return directory / name


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("extension", "teams"),
    [("nersc", None), ("cnfg", "2x1x1x2"), ("lime", "2x2x1x1"), ("h5", "1x1x1x4")],
)
def test_formats_in_and_out_on_any_teams(shared_path, thin_windows, monkeypatch, extension, teams):
    if extension != "lime":
        monkeypatch.setattr(slices, "_KEPT_BYTES", 0)  # As on a large lattice: G is read back.
    grid = ("--grid", teams) if teams and RANKS.size == 4 else ()
    path, out = saved(shared_path, name=f"u.{extension}"), shared_path / "out"
    assert (
        run_here("fix", path, *COULOMB, "--residual", *grid, "--format", extension, "-o", out) == 0
    )
    links = check(out / "u.h5")["links"]
    assert abs(reference.mean_a0(links) - reference.mean_a0(links)[0]).max() < 1e-13
    np.testing.assert_array_equal(whole(load(out / f"u.{extension}")), links)
    assert names(out) == sorted({"u.h5", f"u.{extension}"})
    in_memory = fix(load(path), "coulomb", residual=True).configuration
    # Another layout takes another path, and so ends at another global rotation.
    ours, theirs = (reference.trace(u) for u in (whole(in_memory), links))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.any_ranks
def test_each_slice_keeps_its_own_best_copy(shared_path):
    links = reference.random_links((8, 4, 4, 12), roughness=1.5)
    path = saved(shared_path, links)
    values = {}
    for copies in (1, 4):
        assert (
            run_here("fix", path, *COULOMB, "--copies", copies, "-o", shared_path / f"{copies}")
            == 0
        )
        result = check(shared_path / f"{copies}/u.h5", links)
        values[copies] = [reference.value("coulomb", u[None], 0) for u in result["links"]]
    assert (np.subtract(values[4], values[1]) < 1e-9).all()
    assert result["functional"] < result["copies"][:, 0].min() - 1e-4


@pytest.mark.launches
def test_a_slice_that_fails_is_named_and_the_others_are_kept(tmp_path):
    links = reference.unit_links((8, 4, 4, 6))
    links[[1, 4]] = U[[1, 4]]
    command = "fix", saved(tmp_path, links), *COULOMB, "-o", tmp_path / "out"
    assert "not converged at t = 1, 4," in run(*command, "--max-iter", 9, ranks=3, status=3).stderr
    assert names(tmp_path / "out") == ["u.checkpoint", "u.checkpoint.slices"]
    assert "continuing" in run(*command).stdout
    check(tmp_path / "out/u.h5", links)


def test_a_tighter_tolerance_takes_finished_slices_further(tmp_path):
    links = U.copy()
    links[5] = reference.random_links((8, 4, 4, 6), roughness=1.0)[5]
    command = "fix", saved(tmp_path, links), *COULOMB, "-o", tmp_path / "out"
    assert run_here(*command, "--tol", 1e-3, "--max-iter", 20) == 3
    assert stored(tmp_path / "out/u.checkpoint.slices/t0000.checkpoint")["copies"][0, 1] > 1e-5
    assert run_here(*command) == 0
    check(tmp_path / "out/u.h5", links)


def test_every_run_makes_progress_however_little_time_it_has(tmp_path):
    command = "fix", saved(tmp_path, reference.unit_links((8, 4, 4, 2))), *COULOMB, "-o", tmp_path
    run(*command, "--time-limit", 0.001, status=75)
    assert not (tmp_path / "u.h5").exists()
    run(*command)


STOP_ON_RANK_1 = """
import os, signal
from lqcd_mpi.cli.main import run
from lqcd_mpi.solvers.watch import Watch
if "1" in map(os.environ.get, ("OMPI_COMM_WORLD_RANK", "PMI_RANK")):
    Watch.see = lambda *_: signal.raise_signal(signal.SIGUSR1)
run("fix")
"""


@pytest.mark.launches
def test_a_signal_to_one_team_stops_them_all(tmp_path):
    arguments = saved(tmp_path), *COULOMB, "--solver", "relax", "--omega", 0.02, "-o", tmp_path
    line = [*command_line("fix", ranks=3)[:3], sys.executable, "-c", STOP_ON_RANK_1, *arguments]
    assert subprocess.run(list(map(str, line)), capture_output=True, timeout=300).returncode == 75
    assert "t0001.checkpoint" in names(tmp_path / "u.checkpoint.slices")
    assert "t0005.checkpoint" not in names(tmp_path / "u.checkpoint.slices")


@pytest.mark.launches
@pytest.mark.thorough
def test_kills_at_random_moments_lose_no_finished_slice(tmp_path):
    links = reference.random_links((8, 4, 4, 24 * KILLS))
    out, rng, finished = tmp_path / "out", random.Random(2), {}
    arguments = saved(tmp_path, links), *COULOMB, "--format", "nersc", "--no-hdf5", "-o", out

    def slices():
        return {p.name: p.read_bytes() for p in out.glob("u.checkpoint.slices/t*")}

    for ranks in rng.choices([1, 2], k=KILLS):
        process = start("fix", *arguments, ranks=ranks)
        wait_until(lambda: len(list(out.glob("*/t*"))) > len(finished), process)
        time.sleep(rng.uniform(0, 0.1))
        assert kill_with_ranks(process) == -signal.SIGKILL
        assert slices().items() > finished.items()
        finished.update(slices())
    process = start("fix", *arguments)
    wait_until(lambda: any(out.glob(".*.partial")), process)
    assert kill_with_ranks(process) == -signal.SIGKILL
    assert not (out / "u.nersc").exists()
    assert len(slices()) == len(links)
    run("fix", *arguments, ranks=3)
    assert names(out) == [".u.nersc.json", "u.nersc"]
    assert reference.slice_thetas(load(out / "u.nersc").to_numpy()).max() < 1e-14


def test_measure_writes_and_plots_the_equal_time_propagator(tmp_path, raw, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_here("fix", raw, *COULOMB) == run_here("measure", "fixed", "--plot", "plots") == 0
    (entry,) = json.loads((tmp_path / "results.json").read_text())["ensembles"]
    found = entry["equal_time"]
    estimate = {
        "mean",
        "error",
        "error_jackknife",
        "tau_int",
        "error_autocorrelated",
        "samples",
        "error_systematic",
    }
    assert set(found) == {"momenta", "p2", "multiplicity", *estimate}
    expected = reference.equal_time(stored("fixed/conf_0002.h5")["links"], 1)
    assert found["samples"][1][0] == pytest.approx(expected[0, 0, 0])
    with (tmp_path / "results_equal_time.csv").open() as file:
        assert [float(row["equal_time"]) for row in csv.DictReader(file)] == found["mean"]
    assert (tmp_path / "plots/equal_time.pdf").exists()
