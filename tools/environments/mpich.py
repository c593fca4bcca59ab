"""MPICH and h5py on parallel HDF5, from conda-forge."""

import shutil
import sys
from pathlib import Path

from environments.venvs import prepare, run

# docs/clusters.md gives users the same.
PACKAGES = "python=3.13", "pip", "mpich", "mpi4py", "h5py=*=mpi_mpich*"


def _create(home: Path) -> None:
    if not (conda := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)):
        sys.exit("error: --mpich needs micromamba, mamba or conda")
    shutil.rmtree(home, ignore_errors=True)
    channel = "--override-channels", "--channel", "conda-forge"
    run(conda, "create", "--yes", "--prefix", home, *channel, *PACKAGES)


def install() -> Path:
    return prepare("mpich", "dev", create=_create)
