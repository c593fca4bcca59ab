"""The examples in the docs, and the paper's study in its quick form."""

import re
import subprocess
import sys

import pytest

from helpers import ROOT, command_line


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.launches
def test_the_api_examples_run(tmp_path, ranks):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    assert len(examples) == 6
    (tmp_path / "examples.py").write_text("\n".join(examples))
    python = command_line("fix", ranks=ranks)[:-2]
    subprocess.run(
        [*python, "-W", "error", "-m", "mpi4py", "examples.py"], cwd=tmp_path, check=True
    )
    assert (tmp_path / "feynman.h5").exists()


def test_importing_a_command_does_not_hide_the_function():
    import lqcd_mpi.fix

    assert lqcd_mpi.fix.__name__ == "fix"


@pytest.mark.thorough
def test_the_quick_reproduction_of_the_paper(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "tools/reproduce_paper", "--quick", "-o", tmp_path], check=True
    )
    assert len(list((tmp_path / "figures").glob("*.png"))) == 8
    claims = (tmp_path / "claims.md").read_text()
    assert "nan" not in claims
    assert "A0A0(T/2) / A0A0(0) | landau: 1.000 ± 0.000" in claims
