"""Several results from one fixing: at several tolerances, and of every copy."""

import shutil

import numpy as np
import pytest

import reference
from helpers import RANKS, SMALL, listed, results, run_here, stored, whole
from lqcd_mpi import InputError, StopRequested, fix, generate

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks]
TOLERANCES = [1e-4, 1e-8, 1e-14]


@pytest.fixture(scope="module")
def raw():
    return next(generate(SMALL, 5.7, seed=5, thermalise=20))


@pytest.mark.parametrize(
    "options",
    [
        {"gauge": "landau"},
        {"gauge": "landau", "copies": 3, "solver": "relax"},
        {"gauge": "coulomb", "copies": 2, "residual": True},
        {"gauge": "rxi", "alpha": 0.3},
        pytest.param({"gauge": "driven", "alpha": 1}, marks=pytest.mark.thorough),
        pytest.param({"gauge": "curci-ferrari", "alpha": 1}, marks=pytest.mark.thorough),
        pytest.param({"gauge": "coulomb", "axis": "x"}, marks=pytest.mark.thorough),
        pytest.param({"gauge": "mag", "anneal": 5}, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_one_descent_gives_each_tolerance(raw, options):
    result, alone = fix(raw, tol=TOLERANCES[::-1], **options), fix(raw, **options)
    assert np.array_equal(whole(result.configuration), whole(alone.configuration))
    assert list(result.by_tolerance) == TOLERANCES and not alone.by_tolerance
    for tol, one in result.by_tolerance.items():
        assert one.converged and tol / 1000 < one.theta < tol == one.configuration.metadata["tol"]
        assert one.iterations == len(one.history) <= result.iterations
        assert one.functional == pytest.approx(result.functional, abs=tol**0.5)
        if "axis" not in options:
            rotated = reference.rotate(whole(raw), whole(one.configuration, "transform"))
            np.testing.assert_allclose(whole(one.configuration), rotated, atol=1e-13)


@pytest.mark.parametrize("gauge", ["landau", "coulomb"])
def test_every_copy_is_kept_through_a_stop(raw, gauge, shared_path):
    options = {"copies": 3, "keep_copies": True, "tol": "1e-6, 1e-14"}
    straight, path = fix(raw, gauge, **options), shared_path / "checkpoint"
    late = straight.iterations * 2 // 3
    with pytest.raises(StopRequested):
        fix(raw, gauge, **options, checkpoint=path, callback=lambda n, _: "stop" * (n == late))
    with pytest.raises(InputError, match="keep_copies = True, not False"):
        fix(raw, gauge, **options | {"keep_copies": False}, checkpoint=path)
    first = fix(raw, gauge, random_start=True)
    for result in straight, fix(raw, gauge, **options, checkpoint=path):
        functionals = [one.functional for one in result.by_copy]
        np.testing.assert_allclose(functionals, result.copies[:, 0], rtol=1e-11)
        assert result.functional <= min(functionals) + 1e-12
        assert np.array_equal(whole(result.by_copy[0].configuration), whole(first.configuration))
        assert all(1e-9 < one.theta < 1e-6 for one in result.by_tolerance[1e-6].by_copy)
        assert result.by_copy[2].configuration.metadata["kept_copy"] == 3


def test_a_copy_that_fails_withholds_all(raw):
    counts = [one.iterations for one in fix(raw, "landau", copies=4, keep_copies=True).by_copy]
    options = {"copies": 4, "max_iter": max(counts) - 3}
    assert fix(raw, "landau", **options).converged
    failed = fix(raw, "landau", keep_copies=True, **options)
    assert not failed.converged and not failed.by_copy


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": "1,5e-8"}, "a decimal comma"),
        ({"tol": "1e-8,tight"}, "must be a number, or several with commas"),
        ({"tol": []}, "must be a number"),
        ({"tol": [1e-8, 0]}, "must be finite and positive"),
        ({"keep_copies": True}, "give --copies too"),
        ({"gauge": "feynman", "copies": 2, "keep_copies": True}, "from the best Landau copy alone"),
        ({"smear": [("hyp", {})]}, "smear takes texts"),
        ({"smear": "stout,rho=0.4,steps=9"}, "--allow unstable"),
    ],
)
def test_bad_requests(raw, options, cause):
    with pytest.raises(InputError, match=cause):
        fix(raw, **{"gauge": "landau"} | options)


@pytest.mark.parametrize("gauge", ["landau", "coulomb"])
def test_the_command_has_a_directory_for_each(study, gauge, thin_windows):
    line = "fix", "raw", "--gauge", gauge, "--tol", "1e-14,1d-6", "--copies", 2, "--keep-copies"
    assert run_here(*line, "--max-iter", 8) == 3
    assert listed("fixed/tol1e-06/copy02") == [f"conf_000{n}.checkpoint" for n in (1, 2, 3, 4)]
    assert run_here(*line) == 0
    names = [f"conf_000{n}.h5" for n in (1, 2, 3, 4)]
    assert listed("fixed") == ["tol1e-06", "tol1e-14"]
    for tol in 1e-6, 1e-14:
        assert listed(f"fixed/tol{tol}") == [*names, "copy01", "copy02"]
        best, *copies = (
            stored(f"fixed/tol{tol}/{x}/conf_0002.h5") for x in ("", "copy01", "copy02")
        )
        for one in best, *copies:
            assert tol / 1000 < one["theta"] < tol and one["input"] == "raw/conf_0002.h5"
        assert best["functional"] <= min(one["functional"] for one in copies) + 10 * tol + 1e-12
    assert run_here(*line, "--format", "nersc") == 0
    assert "conf_0004.nersc" in listed("fixed/tol1e-06/copy01")
    assert run_here("measure", "fixed/tol1e-06", "--relative-to", "fixed/tol1e-14/copy01") == 0
    assert results()["configs"] == 4
    RANKS.on_root(lambda: shutil.rmtree("fixed/tol1e-06/copy01"))
    with pytest.raises(InputError, match="is missing, and must come from the same descent"):
        run_here(*line)
    assert run_here(*line, "--overwrite") == 0
    assert listed("fixed/tol1e-06/copy01") == names
