"""What `fix` takes for finished, what it goes on with, and what it refuses."""

import contextlib
import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import reference
from helpers import RANKS, SMALL, listed, run_here, stored, warned, whole
from lqcd_mpi import Configuration, InputError, apply_transform, fix, load, measure, save
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.solvers.watch import Failure
from lqcd_mpi.steps.fix.procedure import Procedure

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks, pytest.mark.usefixtures("study")]
ONE, TWO = "raw/conf_0001.h5", "raw/conf_0002.h5"
LANDAU = "--gauge", "landau"
NAMES = [f"conf_000{n}.h5" for n in range(1, 5)]
ROUGH = reference.random_links(SMALL, roughness=1.0)


def stamps():
    return RANKS.on_root(lambda: {p.name: p.stat().st_mtime_ns for p in Path("fixed").glob("*.h5")})


@pytest.mark.parametrize(
    ("option", "extension"),
    [("--format", name) for name in ("nersc", "lime", "milc", "cnfg")]
    + [("--transform-format", f"transform.{name}") for name in ("gpt", "gfix", "scidac", "npy")],
)
def test_only_a_true_export_counts_as_one(option, extension):
    format, path = extension.split(".")[-1], Path(f"fixed/conf_0001.{extension}")
    command = "fix", ONE, "--gauge", "coulomb", option, format
    run_here(*command[:4])
    run_here(*command, "--residual", "-o", "residual")
    run_here("fix", ONE, *LANDAU, option, format, "-o", "landau")
    for impostor in ("residual", "landau", None):
        RANKS.on_root(
            lambda i=impostor: shutil.move(f"{i}/{path.name}", path) if i else path.touch()
        )
        with pytest.raises(InputError, match=f"{path} exists, and is no export"):
            run_here(*command)
        RANKS.on_root(lambda: shutil.rmtree(path) if path.is_dir() else path.unlink())
    before = stamps()
    assert (run_here(*command), run_here(*command), stamps()) == (0, 0, before)
    assert listed("fixed") == sorted(["conf_0001.h5", path.name])


def test_an_export_of_less_precision_is_not_the_one_that_was_asked_for():
    run_here("fix", ONE, *LANDAU)
    run_here("convert", "fixed/conf_0001.h5", "-o", "fixed/conf_0001.nersc", "--precision", 32)
    with pytest.raises(InputError, match="no export"):
        run_here("fix", ONE, *LANDAU, "--format", "nersc")


def test_links_alone_are_no_result():
    run_here("fix", ONE, *LANDAU, "--format", "nersc", "-o", "first")
    run_here("convert", "first/conf_0001.nersc", "-o", "fixed/conf_0001.h5")
    with pytest.raises(InputError, match="no result of fix"):
        run_here("fix", ONE, *LANDAU)


@pytest.mark.parametrize("effort", [(), ("--max-iter", 5)], ids=["result", "checkpoint"])
@pytest.mark.parametrize(
    "other",
    [("--copies", 3), ("--solver", "relax"), ("--seed", 1), ("--g2", 1.5), ("--alpha", 0.2)],
)
def test_whatever_decides_a_result_is_part_of_its_identity(capsys, effort, other):
    command = "fix", ONE, "--gauge", "rxi", "--alpha", 0.1, "--copies", 2
    assert run_here(*command, *effort) == 3 * bool(effort)
    if effort:
        assert run_here(*command, *other) == 2
        assert RANKS.rank or f"made with {other[0][2:]} =" in capsys.readouterr().err
    else:
        with pytest.raises(InputError, match=f"made with {other[0][2:]} ="):
            run_here(*command, *other)


@pytest.mark.parametrize(("gauge", "effort"), [("landau", 30), ("landau", 170), ("coulomb", 25)])
def test_copies_that_ran_out_of_effort_are_made_again(gauge, effort):
    rough, checkpoint = Configuration.from_numpy(ROUGH, name="rough"), Path("run.checkpoint")
    unbroken = fix(rough, gauge, copies=4)
    # The last copy is stopped, so that some before it may have converged.
    fix(
        rough,
        gauge,
        copies=4,
        max_iter=effort,
        checkpoint=checkpoint,
        callback=lambda count, _: "checkpoint" if count == 3 * effort + 5 else None,
    )
    resumed = fix(rough, gauge, copies=4, checkpoint=checkpoint)
    assert np.ptp(unbroken.copies[:, 0]) > 1e-4
    np.testing.assert_allclose(resumed.copies[:, 0], unbroken.copies[:, 0], rtol=1e-12)
    assert resumed.functional == pytest.approx(unbroken.functional, rel=1e-12)


def test_an_unconverged_copy_never_wins(monkeypatch):
    rough = Configuration.from_numpy(ROUGH, name="rough")
    save(rough, "rough.h5")
    functionals = fix(rough, "landau", copies=3).copies[:, 0]
    lowest, reason_to_end = functionals.argmin(), Procedure._reason_to_end

    def cut_short(self, stage, thetas):
        is_lowest = self._state.next_copy() == lowest
        return (
            Failure.EFFORT
            if is_lowest and thetas[-1] < 1e-8
            else reason_to_end(self, stage, thetas)
        )

    monkeypatch.setattr(Procedure, "_reason_to_end", cut_short)
    with warned("only 2 of its copies converged"):
        assert run_here("fix", "rough.h5", *LANDAU, "--copies", 3) == 0
    result = stored("fixed/rough.h5")
    assert result["copies"][:, 0].argmin() == lowest
    assert result["functional"] == pytest.approx(np.sort(functionals)[1], rel=1e-12)
    assert reference.theta_r(result["links"]) < 1e-14


@pytest.mark.parametrize("again", [(), ("--overwrite",)], ids=["without", "with"])
@pytest.mark.parametrize("gauge", ["landau", "coulomb"])
def test_an_interrupted_overwrite_goes_on(gauge, again):
    run_here("fix", "raw", "--gauge", "feynman")
    command, first = ("fix", "raw", "--gauge", gauge, "--groups", 1), stamps()
    run_here("fix", ONE, *command[2:], "--overwrite")
    assert run_here(*command, "--overwrite", "--time-limit", 0.001) == 75
    assert run_here(*command, *again, "--shard", "0/2") == 0
    second = stamps()
    assert [first[name] == second[name] for name in NAMES] == [False, True, False, True]
    for _ in range(3):
        assert run_here(*command, *again, "--time-limit", 0.001) == 75
    checkpoint = "fixed/conf_0002.checkpoint" + ".slices/t0000.checkpoint" * (gauge == "coulomb")
    assert len(stored(checkpoint)["history"]) == 3
    assert run_here(*command, *again) == 0
    assert [second[name] == stamps()[name] for name in NAMES] == [True, False, True, False]
    assert listed("fixed") == NAMES
    assert {stored(f"fixed/{name}")["gauge"] for name in NAMES} == {gauge}


def test_overwrite_discards_a_damaged_checkpoint_even_when_it_goes_on():
    command = "fix", ONE, *LANDAU, "--overwrite"
    assert run_here(*command, "--max-iter", 5) == 3
    RANKS.on_root(lambda: os.truncate("fixed/conf_0001.checkpoint", 999))
    assert (run_here(*command[:-1]), run_here(*command)) == (2, 0)


def test_a_finished_result_stands_under_a_looser_tolerance_only():
    run_here("fix", ONE, *LANDAU, "--tol", 1e-10)
    assert run_here("fix", "raw", *LANDAU, "--tol", 1e-10, "--max-iter", 20) == 3
    before = stamps()
    assert run_here("fix", "raw", *LANDAU, "--tol", 1e-8) == 0
    assert (listed("fixed"), stamps()[NAMES[0]]) == (NAMES, before[NAMES[0]])
    with pytest.raises(InputError, match="made with tol = 1e-10, not 1e-14"):
        run_here("fix", "raw", *LANDAU)


@pytest.mark.parametrize(
    "outputs", [(), ("--format", "ildg", "--transform-format", "npy", "--no-hdf5")]
)
def test_a_directory_can_be_fixed_into_itself_again_and_again(outputs):
    run_here("convert", ONE, TWO, "--format", "nersc", "-o", "ens")
    command = *LANDAU, *outputs, "-o", "ens"
    run_here("fix", "ens", *command)
    first = listed("ens")
    assert run_here("fix", "ens", *command) == 0
    assert run_here("fix", *(f"ens/{name}" for name in first if name[0] != "."), *command) == 0
    assert listed("ens") == first


@pytest.mark.parametrize("size", [0, 700])
def test_a_damaged_slice_is_fixed_again(size):
    command = (
        "fix",
        ONE,
        "--gauge",
        "coulomb",
        *("--grid", f"1x2x{RANKS.size // 2}x1") * (RANKS.size > 1),
    )
    assert run_here(*command, "--max-iter", 20) == 3
    RANKS.on_root(lambda: os.truncate("fixed/conf_0001.checkpoint.slices/t0003.checkpoint", size))
    RANKS.on_root(lambda: os.truncate("fixed/conf_0001.checkpoint", 0))
    with warned("t0003.checkpoint cannot be used") if size else contextlib.nullcontext():
        assert run_here(*command) == 0
    assert reference.slice_thetas(stored("fixed/conf_0001.h5")["links"]).max() < 1e-14


def test_the_command_and_the_api_share_their_checkpoints_of_slices():
    assert run_here("fix", ONE, "--gauge", "coulomb", "--max-iter", 20) == 3
    checkpoint = "fixed/conf_0001.checkpoint"
    earlier = stored(f"{checkpoint}.slices/t0005.checkpoint")["history"]
    assert not fix(load(ONE), "coulomb", max_iter=25, checkpoint=checkpoint).converged
    later = stored(f"{checkpoint}.slices/t0005.checkpoint")["history"]
    np.testing.assert_array_equal((len(later), *later[:20].ravel()), (25, *earlier.ravel()))
    assert run_here("fix", ONE, "--gauge", "coulomb") == 0
    assert fix(load(TWO), "coulomb", checkpoint=checkpoint).converged
    assert listed("fixed") == ["conf_0001.h5"]


@pytest.mark.parametrize("command", [("fix", *LANDAU), ("convert", "--format", "hdf5")])
def test_a_full_disk_ends_the_run(monkeypatch, command):
    attempts = []

    def full(path, _size):
        attempts.append(path)
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(hdf5, "check_room", full)
    assert (
        run_here(command[0], "raw", *command[1:], "--grid", f"1x1x1x{RANKS.size}", "-o", "out") == 2
    )
    assert (sum(RANKS.gather(len(attempts))), listed("out")) == (1, [])


@pytest.mark.parametrize(
    ("gauge", "alpha"), [("landau", 0), ("coulomb", 0), ("driven", 1), ("rxi", 1)]
)
@pytest.mark.parametrize("format", ["hdf5", "gpt", "gfix", "scidac", "npy"])
def test_the_g_of_other_links_is_refused(gauge, alpha, format):
    only = ("--transform-format", format, "--no-hdf5") * (format != "hdf5")
    run_here("fix", ONE, "--gauge", gauge, "--alpha", alpha, *only)
    (name,) = (name for name in listed("fixed") if name[0] != ".")
    path = f"fixed/{name}"
    if format != "npy":  # The others need no record beside them.
        path = RANKS.on_root(lambda: shutil.move(f"fixed/{name}", "g"))
    run_here("convert", ONE, "-o", "rounded.milc")
    assert run_here("convert", "rounded.milc", "--apply", path, "-o", "right.h5") == 0
    assert (measure(load("right.h5")).gauge, load("right.h5").beta) == (gauge, 6)
    for other in (TWO, "right.h5"):
        assert run_here("convert", other, "--apply", path, "-o", "wrong.h5") == 2
        with pytest.raises(InputError, match="belongs to other links, named conf_0001"):
            apply_transform(load(other), path)
    assert not os.path.exists("wrong.h5")


def test_directories_are_rotated_and_the_theta_is_always_told(capsys):
    run_here("fix", "raw", *LANDAU, "--transform-format", "gfix", "--no-hdf5")
    assert run_here("convert", "raw", "--apply", "fixed", "--format", "nersc", "-o", "turned") == 0
    assert all(reference.theta_r(whole(load(f"turned/{n}"))) < 1e-14 for n in listed("turned"))
    assert len(listed("turned")) == 4
    with pytest.raises(InputError, match="give --apply a directory"):
        run_here("convert", "raw", "--apply", "fixed/conf_0001.transform.gfix", "-o", "x.h5")
    save(fix(load(ONE), "landau").configuration, "bare.npy", field="transform")
    capsys.readouterr()
    assert run_here("convert", TWO, "--apply", "bare.npy", "-o", "wrong.h5") == 0
    theta = reference.theta_r(stored("wrong.h5")["links"])
    assert RANKS.rank or f"theta_F = {theta:.2e}" in capsys.readouterr().out
    assert apply_transform(load(TWO), "bare.npy").metadata["theta_F"] == pytest.approx(theta)
