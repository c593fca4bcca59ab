"""A gauge is one file and one line of the table."""

import json
import os
import subprocess
import sys

import pytest

import reference
from gauges.weighted import WEIGHT, Weighted
from helpers import ROOT, SMALL, stored, whole
from lqcd_mpi import Configuration, fix, load, measure, save
from lqcd_mpi.gauges import GAUGES

COMMAND = """
from gauges.weighted import Weighted
from lqcd_mpi.__main__ import main
from lqcd_mpi.gauges import GAUGES
GAUGES["weighted"] = Weighted
main()
"""


def theta(links):
    weighted = links.copy()
    weighted[..., 3, :, :] *= WEIGHT
    return reference.theta_r(weighted)


@pytest.mark.any_ranks
@pytest.mark.parametrize("solver", ["lbfgs", "relax"])
def test_a_new_gauge_through_the_api(monkeypatch, shared_path, solver):
    monkeypatch.setitem(GAUGES, "weighted", Weighted)
    original = Configuration.from_numpy(reference.random_links(SMALL))
    result = fix(original, "weighted", solver=solver)
    assert theta(whole(result.configuration)) < 1e-14 < 1e-2 < result.theta_R
    for name in ("labelled.h5", "bare.milc"):
        save(result.configuration, shared_path / name)
        assert measure(load(shared_path / name)).gauge == "weighted"


def test_a_new_gauge_through_the_commands(tmp_path, raw):
    def run(*arguments):
        line = [sys.executable, "-c", COMMAND, *map(str, arguments)]
        env = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
        return subprocess.check_output(line, cwd=tmp_path, env=env, text=True)

    assert "3 of 3 in weighted gauge" in run("fix", raw, "--gauge", "weighted", "--copies", 2)
    result = stored(tmp_path / "fixed/conf_0002.h5")
    assert result["gauge"] == "weighted"
    assert theta(result["links"]) < 1e-14
    assert json.loads(run("info", "fixed/conf_0002.h5", "--json"))["theta_weighted"] < 1e-14
    run("measure", "fixed", "--plot", "figures")
    (entry,) = json.loads((tmp_path / "results.json").read_text())["ensembles"]
    assert (entry["gauge"], entry["configs"]) == ("weighted", 3)
    expected = reference.correlators(result["links"], 1)["AiAi"]
    assert entry["AiAi"]["samples"][1] == pytest.approx(expected)
