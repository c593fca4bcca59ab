"""What we ask of an MPI library, of the file system under it, and of BLAS."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import reference
from helpers import RANKS, SMALL, command_line, run, stored, whole
from lqcd_mpi import Configuration, fix, load, save

U = reference.random_links(SMALL)


@pytest.mark.mpi(min_size=2)
def test_two_thousand_communicators_leave_none_behind():
    def first_free_handle():
        handle = (comm := RANKS.comm.Dup()).py2f()
        comm.Free()
        return handle

    handles = []
    for call in range(2000):
        comm = RANKS.comm.Split(RANKS.rank % 2 * (call % 2))
        assert Configuration.block_for((4, 4, 4, 8 + 4 * (call % 50)), comm=comm)
        if call % 500 < 2:
            assert fix(Configuration.from_numpy(U, comm=comm), "landau").converged
        comm.Free()
        handles.append(first_free_handle())
    assert handles[1999] == handles[499]


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["u.h5", "u.nersc"])
def test_mpi_io_is_left_alone_where_a_rank_has_no_locks(shared_path, monkeypatch, name):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "")

    if RANKS.rank == 1:
        monkeypatch.setattr(fcntl, "lockf", no_locks)
    monkeypatch.delattr(type(RANKS), "_writing_by_mpi_io")
    save(Configuration.from_numpy(U), shared_path / name)
    result = load(shared_path / name)
    np.testing.assert_array_equal(whole(result), U)
    assert result.metadata.get("writer") != "mpio"


# Refuses the lock requests from F_FIRST to F_SETLKW, as a mount without locks does.
NO_LOCKS = """
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>
int fcntl(int file, int request, ...) {
    va_list rest;
    va_start(rest, request);
    long argument = va_arg(rest, long);
    va_end(rest);
    if (request < F_FIRST || request > F_SETLKW) return syscall(SYS_fcntl, file, request, argument);
    errno = ENOLCK;
    return -1;
}
int fcntl64(int, int, ...) __attribute__((alias("fcntl")));
"""


@pytest.mark.launches
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
@pytest.mark.parametrize("first", ["F_SETLK", "F_SETLKW"])
def test_the_main_job_on_a_file_system_without_locks(tmp_path, first):
    """Our own probe asks by F_SETLK. Where that gets through, MPI-IO must do without locks."""
    library = tmp_path / "no_locks.so"
    build = "cc", "-shared", "-fPIC", f"-DF_FIRST={first}", "-xc", "-", "-o", library
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    line = "--lattice", "8x4x4x4", "--grid", "2x1x1x1", "--format", "nersc", "-o", tmp_path
    run("fix", *line, ranks=2, env={"LD_PRELOAD": str(library)})
    result = stored(tmp_path / "paper_setup.h5")
    assert reference.theta_h(result["links"], 1j * result["lambda"]) < 1e-14
    np.testing.assert_array_equal(load(tmp_path / "paper_setup.nersc").to_numpy(), result["links"])


@pytest.mark.launches
def test_a_command_asks_for_no_threads(raw):
    script = f"""
import os, sys
from lqcd_mpi.cli.main import run
sys.argv[1:] = [{str(raw)!r}]
try:
    run("info")
finally:
    from mpi4py import MPI
    assert MPI.Query_thread() < MPI.THREAD_MULTIPLE
    assert (os.environ["OMP_NUM_THREADS"], os.environ["MKL_NUM_THREADS"]) == ("1", "3")
"""
    env = {name: x for name, x in os.environ.items() if "THREAD" not in name}
    line = [*command_line("info", ranks=2)[:-2], "-c", script]
    subprocess.run(line, env=env | {"MKL_NUM_THREADS": "3"}, check=True, capture_output=True)
