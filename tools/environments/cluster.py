"""A real one-node cluster: Debian's Open MPI, h5py on parallel HDF5, and SLURM on loopback.

Run as a module, inside a new network namespace, it runs a command with that SLURM up.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from environments.venvs import prepare, run

PACKAGES = [
    "openmpi-bin",
    "libopenmpi-dev",
    "libhdf5-openmpi-dev",
    "hdf5-tools",
    "pkg-config",
    "gcc",
    "slurm-wlm",
    "munge",
    "iproute2",
    "zsh",
]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillOnBadExit=1
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=test Nodes=ALL Default=YES State=UP
"""


def install() -> Path:
    if os.geteuid() or not shutil.which("apt-get"):
        sys.exit(
            "error: --cluster installs Debian packages and starts SLURM, so it needs root on Debian"
        )
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}\n", *PACKAGES]
    if subprocess.run(query, capture_output=True).stdout.split() != [b"installed"] * len(PACKAGES):
        run("apt-get", "update", "-qq")
        run(
            "apt-get",
            "install",
            "-y",
            "-qq",
            "--no-install-recommends",
            *PACKAGES,
            env={"DEBIAN_FRONTEND": "noninteractive"},
        )
    os.environ["PATH"] = (
        f"/usr/bin:{os.environ['PATH']}"  # Debian's mpirun, whatever else there is.
    )
    return prepare("cluster", "dev", finish=_build_parallel_h5py)


def _build_parallel_h5py(python: Path) -> None:
    pip = python, "-m", "pip", "install", "--quiet"
    run(*pip, "--upgrade", "pip", "setuptools", "wheel", "cython", "pkgconfig")
    # Unoptimised, since it builds several times faster and HDF5 does the work.
    build = {
        "CC": "mpicc",
        "HDF5_MPI": "ON",
        "HDF5_PKGCONFIG_NAME": "hdf5-openmpi",
        "CFLAGS": "-O0 -g0",
    }
    flags = "--force-reinstall", "--no-deps", "--no-cache-dir", "--no-build-isolation"
    run(*pip, *flags, "--no-binary", "h5py", "h5py", env=build)


@contextlib.contextmanager
def _daemon(home: Path, *command: str) -> Iterator[None]:
    with (home / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def _wait_for(home: Path, output: bytes, *command: str) -> None:
    for _ in range(120):
        if output in subprocess.run(command, capture_output=True).stdout:
            return
        time.sleep(0.5)
    sys.exit("".join(log.read_text() for log in home.glob("*.log")) + "error: SLURM did not start")


def _run_with_slurm(command: list[str]) -> None:
    run("ip", "link", "set", "lo", "up")
    # With only 127.0.0.1, getaddrinfo believes that the host has no IPv4.
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host = socket.gethostname().split(".")[0]
        (home / "slurm.conf").write_text(CONFIGURATION.format(host=host, home=home))
        (home / "munge.key").write_bytes(os.urandom(128))
        os.environ |= {
            "SLURM_CONF": str(home / "slurm.conf"),
            "OMPI_MCA_oob_tcp_if_include": "lo",
            # SLURM is told of more cores than there may be.
            "OMPI_MCA_mpi_yield_when_idle": "1",
        }
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        paths = [f"--{option}={home}/munge.{suffix}" for option, suffix in files.items()]
        stack.enter_context(_daemon(home, "munged", "--foreground", "--force", *paths))
        _wait_for(home, b"MUNGE:", "munge", "--no-input", paths[0])
        stack.enter_context(_daemon(home, "slurmctld", "-D"))
        stack.enter_context(_daemon(home, "slurmd", "-D"))
        _wait_for(home, b"idle\n", "sinfo", "--noheader", "--format=%T")
        stack.callback(subprocess.run, ["scancel", "--partition=test"])
        run(*command)


if __name__ == "__main__":
    _run_with_slurm(sys.argv[1:])
