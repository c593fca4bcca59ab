"""Moving whole test lattices to and from the ranks, and running commands as a user would."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest

from lqcd_mpi import InputWarning
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.cli.options import Parser
from lqcd_mpi.io.arrays import Given, fields_from
from lqcd_mpi.io.layouts import OUR_LAYOUT
from lqcd_mpi.lattice import SU3
from lqcd_mpi.lattice.field import Field, put_sites, take_sites
from lqcd_mpi.lattice.links import block_of, completed, hermitian
from lqcd_mpi.parallel.launcher import ranks_of
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.stopping import Signals

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "released" / "data"
RANKS = ranks_of()
# Four unequal extents; ranks that share x get blocks 2 sites wide.
EXTENTS = (8, 4, 12, 16)
SMALL = (4, 4, 4, 8)
DRIVEN = "--gauge", "driven"
GRIDS = {1: [None], 4: [(1, 1, 2, 2), (2, 2, 1, 1), (4, 1, 1, 1)]}.get(RANKS.size, [None])

PUBLIC = Path(os.environ.get("LQCD_MPI_PUBLIC_CONFIGS", ROOT.parent / "shared" / "configs"))
needs_public_files = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public files are absent")
MANIFEST = json.loads((PUBLIC / "manifest.json").read_text())["files"] if PUBLIC.is_dir() else []


def first_and_thorough(cases):
    """Each layout compiles its own kernels, so all but one wait for `tools/test --thorough`."""
    return [cases[0], *(pytest.param(case, marks=pytest.mark.thorough) for case in cases[1:])]


def gather(lattice, block):
    whole = np.empty((*lattice.extents[::-1], *block.shape[4:]), block.dtype)
    for box, part in lattice.ranks.gather((lattice.box, block)):
        whole[box] = part
    return whole


def whole(configuration, field="links", **options):
    return gather(unwrap(configuration).lattice, configuration.to_numpy(field, **options))


def group_field(lattice, matrices, dtype=np.float64):
    field = Field(lattice, SU3)
    values = np.ascontiguousarray(matrices[lattice.box]).view(float).reshape(-1, 1, 18)
    put_sites([field], np.arange(len(values)), values[..., :12])
    return field.copy(dtype)


def group_matrices(field):
    return gather(field.lattice, block_of([completed(field)]))[..., 0, :, :]


def algebra_matrices(field):
    return 1j * gather(field.lattice, block_of([hermitian(field.copy(np.float64))]))[..., 0, :, :]


def reals(field):
    layout = field.lattice.layout
    values = take_sites([field], np.arange(len(layout.places)))
    return gather(field.lattice, values.reshape(*layout.block[::-1], -1))


def command_line(name, *arguments, ranks=1):
    line = [sys.executable, "-m", f"lqcd_mpi.{name}", *map(str, arguments)]
    if ranks == 1:
        return line
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return [mpirun, "-n", str(ranks), *line]


def run(name, *arguments, ranks=1, status=0, env=None, **options):
    done = subprocess.run(
        command_line(name, *arguments, ranks=ranks),
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def run_here(name, *arguments):
    """A command's exit status, on the ranks of this test run and with its patches."""
    command, console = (
        import_module(f"lqcd_mpi.cli.commands.{name}"),
        Console(RANKS, Signals(False)),
    )
    parser = Parser(name, name, console)
    command.add_options(parser)
    return command.main(parser.parse(list(map(str, arguments))), console)


def put(directory, content):
    RANKS.on_root(lambda: (directory / "field").write_bytes(content))
    return directory / "field"


def refusal(name, *arguments, **options):
    """The one line that a refused command prints."""
    stderr = run(name, *arguments, status=2, **options).stderr.splitlines()
    # mpirun adds a banner of its own.
    (line,) = [line for line in stderr if line.startswith("error") or "ranks" not in options]
    return line


def stored(path):
    """A file's datasets and attributes, through plain h5py."""
    with h5py.File(path) as file:
        return dict(file.attrs) | {name: dataset[()] for name, dataset in file.items()}


def warned(match):
    """Warnings are heard on the first rank alone."""
    return contextlib.nullcontext() if RANKS.rank else pytest.warns(InputWarning, match=match)


def results(path="results.json"):
    """The first ensemble's entry."""
    return RANKS.on_root(lambda: json.loads(Path(path).read_text())["ensembles"][0])


def listed(directory):
    return RANKS.on_root(lambda: sorted(path.name for path in Path(directory).iterdir()))


def copy_of(directory, parent):
    return RANKS.on_root(lambda: shutil.copytree(directory, parent / directory.name))


def content_of(root):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}


def links_from_block(lattice, block):
    return fields_from(Given.checked(block, OUR_LAYOUT, 4), lattice)
