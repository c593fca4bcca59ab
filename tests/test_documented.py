"""The examples in the docs, and the paper's study in its quick form."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, command_line, first_and_thorough
from manual import blocks_in, follow, page, recipe


@pytest.mark.parametrize("ranks", first_and_thorough([1, 2]))
@pytest.mark.launches
def test_the_api_examples_run(tmp_path, ranks):
    examples = [text for _, text in blocks_in(page("api"))]
    assert len(examples) == 10
    (tmp_path / "examples.py").write_text("\n".join(examples))
    python = command_line("fix", ranks=ranks)[:-2]
    strictly = "-W", "error", "-W", "ignore:`scipy.odr` is deprecated"
    subprocess.run([*python, *strictly, "-m", "mpi4py", "examples.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "feynman.h5").exists()


@pytest.mark.thorough
def test_the_tutorial_runs_and_prints_the_tables_that_it_shows(tmp_path):
    printed = " ".join(follow(page("tutorial"), tmp_path).split())
    shown = "".join(re.findall(r"```text\n(.*?)```", page("tutorial"), re.DOTALL))
    for heading in re.findall(r"^(?:configuration|kx|Using) .*", shown, re.M):
        assert " ".join(heading.split()) in printed
    for name in re.findall(r"`((?:figures/|results)\S*)`", page("tutorial")):
        assert (tmp_path / name).exists()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("title", "made"),
    [
        ("Coulomb gauge with HYP", "coulomb/conf_0003.transform.gpt rotated/conf_0003.lime"),
        ("Continuing after a kill", "fixed/conf_0003.h5"),
        ("A finite-temperature study", "gluon/thermal.png pairs/polyakov_pairs.png"),
        ("Choosing a tolerance", "bias/spatial_lines_relative.png bias/transverse_relative.png"),
        ("From raw links to Z_S", "npr_physical_npr_smom.csv"),
        ("A scan in", "scan/transverse_relative.png scan_physical_relative_propagator.csv"),
        ("An observable of your own", "own_condensate.csv own/condensate.png"),
    ],
)
def test_the_recipes_run(tmp_path, raw, title, made):
    shutil.copytree(raw, tmp_path / "raw")
    follow(recipe(title), tmp_path)
    assert all((tmp_path / name).exists() for name in made.split())


@pytest.mark.launches
@pytest.mark.thorough
def test_the_recipe_for_pyquda_runs_on_two_ranks(raw):
    ((_, script),) = blocks_in(recipe("Thin links in the gauge"))
    script = script.replace("raw/", f"{raw}/")
    printed = subprocess.check_output([*command_line("fix", ranks=2)[:-2], "-c", script], text=True)
    theta, change = map(float, printed.split()[:2])
    assert theta < 1e-14 and abs(change) < 1e-13 and "(1, 2, 4, 4, 4, 2, 3, 3)" in printed


def test_the_recipes_in_python_are_short():
    scripts = [text for kind, text in blocks_in(page("recipes")) if kind == "python"]
    assert len(scripts) >= 3 and max(script.count("\n") for script in scripts) <= 20


@pytest.mark.thorough
def test_the_notebook_shows_bars_and_figures(tmp_path):
    small = (ROOT / "docs/scan.ipynb").read_text().replace("8x8x8x8", "4x4x4x8")
    (tmp_path / "scan.ipynb").write_text(small)
    line = Path(sys.executable).with_name("jupyter-execute"), "--inplace", "scan.ipynb"
    subprocess.run(line, cwd=tmp_path, check=True)
    cells = json.loads((tmp_path / "scan.ipynb").read_text())["cells"]
    shown = [kind for cell in cells for one in cell.get("outputs", ()) for kind in one["data"]]
    assert shown.count("image/png") == 2
    assert shown.count("application/vnd.jupyter.widget-view+json") == 1 + 3 + 30


def test_importing_a_command_does_not_hide_the_function():
    import lqcd_mpi.fix

    assert lqcd_mpi.fix.__name__ == "fix"


@pytest.mark.thorough
def test_the_quick_reproduction_of_the_paper(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "tools/study", "paper", "--quick", "-o", tmp_path], check=True
    )
    assert len(list((tmp_path / "figures").glob("*.png"))) == 8
    claims = (tmp_path / "claims.md").read_text()
    assert "nan" not in claims
    assert "A0A0(T/2) / A0A0(0) | landau: 1.000 ± 0.000" in claims
