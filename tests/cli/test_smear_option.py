"""--smear on fix, convert and measure."""

import json
from pathlib import Path

import numpy as np
import pytest

import reference
import reference_smearing
from helpers import RANKS, listed, results, run, run_here, stored, whole
from lqcd_mpi import Configuration, Estimate, InputError, fix, load, measure, save, smear
from lqcd_mpi.steps.smear.procedure import Smearer
from lqcd_mpi.steps.smear.settings import named_parameters

LONG = (4, 4, 4, 16)
COULOMB = "--gauge", "coulomb"
any_ranks = pytest.mark.any_ranks


def steps_of(path):
    return [step["name"] for step in json.loads(stored(path)["provenance"])["steps"]]


@pytest.mark.parametrize(
    "text",
    [
        "stout,rho=0.125,spatial",
        " stout, rho = 1.25d-1; spatial=YES, ",
        "stout:rho=.125 spatial=true",
    ],
)
def test_a_step_as_people_type_it(text):
    assert named_parameters(text) == ("stout", {"rho": 0.125, "spatial": True})


@pytest.mark.parametrize(
    ("text", "cause"),
    [("stout,rho=0,125", "not '125'"), ("stout,rho=0.1,RHO=0.2", "twice"), ("ape,alpha", "number")],
)
def test_a_step_that_could_be_misread_is_refused(tmp_path, raw, text, cause):
    with pytest.raises(InputError, match=cause):
        run_here("convert", raw, "--smear", text, "--format", "nersc", "-o", tmp_path)


@any_ranks
@pytest.mark.parametrize(("name", "is_open"), [("u.nersc", False), ("u.cnfg", True)])
@pytest.mark.parametrize(
    "steps",
    [["hyp"], ["stout", "ape,spatial,steps=3", "stout"], ["stout,spatial,steps=5"]],
    ids=str,
)
def test_streamed_smearing_gives_the_same_bits(
    shared_path, thin_windows, monkeypatch, name, is_open, steps
):
    links, path = reference.random_links(LONG), shared_path / name
    save(Configuration.from_numpy(reference.open_ends(links) if is_open else links), path)
    expected = load(path)
    for method, parameters in map(named_parameters, steps):
        expected = smear(expected, method, **parameters)
    monkeypatch.delattr(Smearer, "_whole")
    options = (f"--smear={step}" for step in steps)
    assert run_here("convert", path, *options, "-o", shared_path / "out.h5") == 0
    np.testing.assert_array_equal(stored(shared_path / "out.h5")["links"], whole(expected))
    assert steps_of(shared_path / "out.h5") == [step.split(",")[0] for step in steps]


@pytest.mark.launches
@pytest.mark.parametrize("ranks", [2, pytest.param(16, marks=pytest.mark.thorough)])
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, ranks):
    save(Configuration.from_numpy(reference.random_links((8, 8, 8, 8))), tmp_path / "u.h5")
    steps = "hyp", "ape,project=polar", "stout", "flow,t=0.04", "flow,t=0.02,action=symanzik"
    for count, grid in ((1, "1x1x1x1"), (ranks, "2x2x2x2" if ranks > 2 else "1x1x1x2")):
        line = "u.h5", *(f"--smear={step}" for step in steps), "--grid", grid, "-o", f"{count}.h5"
        run("convert", *line, ranks=count, cwd=tmp_path)
    np.testing.assert_array_equal(*(stored(tmp_path / f"{n}.h5")["links"] for n in (1, ranks)))


@any_ranks
@pytest.mark.parametrize("gauge", ["coulomb", "landau"])
def test_fix_smears_first_and_its_g_rotates_the_thin_links(study, thin_windows, gauge):
    line = "fix", "raw", "--gauge", gauge, "--transform-format", "gpt"
    assert run_here(*line, "--smear", "hyp") == 0
    thin, result = stored("raw/conf_0002.h5")["links"], stored("fixed/conf_0002.h5")
    expected = reference.rotate(reference_smearing.smeared(thin, "hyp"), result["transform"])
    np.testing.assert_allclose(result["links"], expected, atol=1e-12)
    theta = (
        reference.slice_thetas(expected).max()
        if gauge == "coulomb"
        else reference.theta_r(expected)
    )
    assert theta < 1e-14
    assert steps_of("fixed/conf_0002.h5") == ["hyp", "fix"]
    assert not [name for name in listed("fixed") if "checkpoint" in name]

    assert run_here(*line, "--smear", "HYP,alpha1=0.75") == 0
    assert stored("fixed/conf_0002.h5")["created"] == result["created"]
    for other in ([], ["--smear", "hyp,steps=2"]):
        with pytest.raises(InputError, match="was made with smear = hyp,"):
            run_here(*line, *other)

    assert run_here("convert", "raw", "--format", "milc", "-o", "single") == 0
    assert run_here("convert", "single", "--apply", "fixed", "--format", "hdf5", "-o", "thin") == 0
    rotated = stored("thin/conf_0002.h5")
    np.testing.assert_allclose(
        rotated["links"], reference.rotate(thin, result["transform"]), atol=1e-6
    )
    assert rotated["gauge"] == "none"
    g = "fixed/conf_0002.transform.gpt"
    assert run_here("convert", "raw/conf_0001.h5", "--apply", g, "-o", "wrong.h5") == 2
    assert (
        run_here("convert", "raw/conf_0002.h5", "--apply", g, "--smear", "hyp", "-o", "b.h5") == 0
    )
    np.testing.assert_allclose(stored("b.h5")["links"], expected, atol=1e-12)

    assert run_here("measure", "thin") == 0
    assert (results()["gauge"], results()["configs"]) == (gauge, 4)
    plain = fix(load("raw/conf_0001.h5"), gauge).configuration
    for path, kind in (("thin/conf_0002.h5", "later"), ("fixed/conf_0002.h5", "earlier")):
        with pytest.raises(InputError, match=f"mixes {kind} steps: hyp"):
            measure([plain, load(path)])


@any_ranks
def test_links_rotated_by_their_own_g_make_one_ensemble(study):
    assert run_here("fix", "raw", "--gauge", "landau") == 0
    assert run_here("convert", "raw", "--apply", "fixed", "--format", "nersc", "-o", "again") == 0
    assert run_here("measure", "again") == 0
    assert results()["configs"] == 4
    with pytest.raises(InputError, match="was made with smear = none, not hyp"):
        run_here("fix", "raw", "--gauge", "landau", "--smear", "hyp")


@any_ranks
def test_measure_smears_within_the_gauge_that_it_recognised(study):
    assert run_here("fix", "raw", *COULOMB) == 0
    assert run_here("measure", "fixed", "--smear", "hyp", "--also", "wilson-lines") == 0
    direct = results()
    smeared = reference_smearing.smeared(stored("fixed/conf_0001.h5")["links"], "hyp")
    lines = direct["wilson_lines"]["samples"]
    np.testing.assert_allclose(lines[0], reference.wilson_lines(smeared), atol=1e-12)
    assert [step["step"] for step in direct["provenance"]["steps"]] == ["fix", "hyp"]

    assert run_here("convert", "fixed", "--smear", "hyp", "--format", "ildg", "-o", "after") == 0
    assert run_here("measure", "after", "--also", "wilson-lines") == 0
    np.testing.assert_allclose(results()["wilson_lines"]["samples"], lines, atol=1e-12)
    for inputs in (["after"], ["fixed", "--smear", "hyp"]):
        with pytest.raises(InputError, match="spectrum needs the links as they were fixed"):
            run_here("measure", *inputs, "--also", "spectrum")
    with pytest.raises(InputError, match="mixes later steps"):
        run_here("measure", "after/conf_0001.lime", "fixed/conf_0002.h5")


@any_ranks
def test_smeared_links_with_no_history_are_noticed(study):
    first, second = (load(f"raw/conf_000{n}.h5") for n in (1, 2))
    foreign = Configuration.from_numpy(whole(smear(second, "hyp")), beta=6.0)
    fixed = [fix(one, "landau").configuration for one in (first, foreign)]
    with pytest.raises(InputError, match=r"as if some links were smeared.*--allow mixed"):
        measure(fixed, g2=1)


@any_ranks
def test_convert_continues_a_flow_and_skips_what_is_done(study):
    line = "convert", "raw/conf_0001.h5", "raw/conf_0002.h5", "--format", "milc"
    flow = "--smear", "flow,t=0.06"
    statuses = [run_here(*line, *flow, "-o", "slow", "--time-limit", 0.001) for _ in range(6)]
    assert statuses == [75] * 5 + [0]
    assert [name for name in listed("slow") if name[0] != "."] == [
        "conf_0001.milc",
        "conf_0002.milc",
    ]
    assert run_here(*line, *flow, "-o", "quick") == 0
    np.testing.assert_array_equal(*(whole(load(f"{d}/conf_0002.milc")) for d in ("slow", "quick")))
    before = load("slow/conf_0001.milc").plaquette
    assert run_here(*line, "--smear", "flow,t=0.08", "-o", "slow") == 2
    assert load("slow/conf_0001.milc").plaquette == before
    assert run_here(*line, "--smear", "flow,t=0.08", "-o", "slow", "--overwrite") == 0
    assert load("slow/conf_0001.milc").plaquette > before


@any_ranks
def test_fix_keeps_its_smeared_links_until_it_is_done(study, monkeypatch):
    line = "fix", "raw/conf_0001.h5", *COULOMB, "--smear", "flow,t=0.1"
    assert run_here(*line, "--time-limit", 0.001) == 75
    assert listed("fixed") == ["conf_0001.checkpoint.smeared"]
    assert run_here(*line[:-1], "flow,t=0.2") == 2
    assert run_here(*line, "--max-iter", 2) == 3
    monkeypatch.delattr(Smearer, "result")
    assert run_here(*line) == 0
    assert listed("fixed") == ["conf_0001.h5"]
    thin, result = stored("raw/conf_0001.h5")["links"], stored("fixed/conf_0001.h5")
    flowed = reference_smearing.smeared(thin, "flow", t=0.1, step=0.02)
    np.testing.assert_allclose(
        result["links"], reference.rotate(flowed, result["transform"]), atol=1e-12
    )


@any_ranks
@pytest.mark.filterwarnings("ignore:.*unfixed links")
@pytest.mark.slow_on_ranks
def test_the_flow_in_the_results(study, capsys):
    flow = "--also", "flow", "--flow-time", 0.5, "--flow-step", 0.1
    assert run_here("measure", "raw", *flow, "--plot", "figures") == 0
    found = results()["flow"]
    assert found["t"] == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert all(np.shape(found[name]["samples"]) == (4, 6) for name in ("E", "E_plaquette", "Q"))
    missing = dict.fromkeys(Estimate._fields)
    assert found["t0"] == found["w0"] == missing
    assert RANKS.rank or "give a longer --flow-time" in capsys.readouterr().out
    assert "flow.pdf" in listed("figures")
    assert Path("results_flow.csv").read_text().startswith("ensemble,gauge,alpha,t,E,E_error,")
    with pytest.raises(InputError, match="give --also flow too"):
        run_here("measure", "raw", *flow[2:])
