"""Installed outside the checkout, the package runs its main job."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import reference
from helpers import ROOT, stored

pytestmark = pytest.mark.install


def find_python(version, scratch):
    installed = Path(os.environ.get("PYENV_ROOT", "/nonexistent")).glob(
        f"versions/{version}.*/bin/python"
    )
    for python in filter(None, [*installed, shutil.which(f"python{version}")]):
        if subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0:
            return python
    if not shutil.which("micromamba"):
        pytest.skip(f"Python {version} is not installed")
    channel = "--override-channels", "--channel", "conda-forge"
    create = "micromamba", "create", "--yes", "--prefix", scratch, *channel, f"python={version}"
    subprocess.run(create, check=True)
    return scratch / "bin/python"


def snapshot(directory):
    return {path: path.stat().st_mtime_ns for path in directory.rglob("*")}


@pytest.mark.parametrize(
    ("version", "source", "with_mpi"),
    [
        ("3.11", "git", False),
        ("3.12", "wheel", True),
        ("3.13", "wheel", False),
        ("3.14", "wheel", True),
    ],
)
def test_the_main_job_from_a_read_only_install(tmp_path, version, source, with_mpi):
    home = tmp_path / "environment"
    subprocess.run([find_python(version, tmp_path / "python"), "-m", "venv", home], check=True)
    url = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT],
            check=True,
        )
        url = next(tmp_path.glob("*.whl")).as_uri()
    requirement = f"lqcd-mpi[openmpi] @ {url}" if with_mpi else url
    subprocess.run([home / "bin/python", "-m", "pip", "install", "-q", requirement], check=True)

    # Root ignores permissions, so the test also checks that nothing was written.
    subprocess.run(["chmod", "-R", "a-w", home], check=True)
    before = snapshot(home)
    launcher = [home / "bin/mpirun", "-n", "2"] if with_mpi else []
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env |= {} if with_mpi else {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}
    try:
        subprocess.run([*launcher, home / "bin/lqcd-mpi", "fix"], cwd=tmp_path, env=env, check=True)
        assert snapshot(home) == before
    finally:
        subprocess.run(["chmod", "-R", "u+w", home], check=True)
        shutil.rmtree(home)
    result = stored(tmp_path / "fixed/paper_setup.h5")
    assert reference.theta_h(result["links"], 1j * result["lambda"]) < 1e-14
