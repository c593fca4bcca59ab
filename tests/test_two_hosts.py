"""One job over two hosts: network namespaces, joined by TCP. See `tools/test --cluster`."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import reference
from cli.test_resuming import names, wait_until
from helpers import stored

pytestmark = pytest.mark.cluster
SLOW = "--gauge", "landau", "--solver", "relax", "--omega", 0.6


class Host:
    """Its own network, name, temporary directory and kernel cache; the files are shared."""

    def __init__(self, home, number, stack):
        self.home, self.address = home / f"host{number}", f"10.99.0.{number}"
        self.home.mkdir()
        line = ["unshare", "--net", "--uts", "sh", "-c", f"hostname host{number}; echo; exec cat"]
        holder = stack.enter_context(
            subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        holder.stdout.readline()
        self.pid = holder.pid
        variables = f"LQCD_MPI_CACHE={self.home}/cache", f"TMPDIR={self.home}"
        self.enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "env", *variables]

    def connect(self):
        for command in (
            "link set lo up",
            f"address add {self.address}/24 dev wire",
            "link set wire up",
        ):
            subprocess.run([*self.enter, "ip", *command.split()], check=True)

    def ranks(self):
        network = os.readlink(f"/proc/{self.pid}/ns/net")
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                is_rank = b"OMPI_COMM_WORLD_RANK=" in (process / "environ").read_bytes()
                if is_rank and os.readlink(process / "ns/net") == network:
                    yield int(process.name)


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        home = tmp_path_factory.mktemp("h")
        first, second = (Host(home, number, stack) for number in (1, 2))
        wire = f"ip link add wire netns {first.pid} type veth peer name wire netns {second.pid}"
        subprocess.run(wire.split(), check=True)
        first.connect()
        second.connect()
        (home / "shell").write_text(f'#!/bin/sh\nshift\nexec {" ".join(second.enter)} sh -c "$*"\n')
        (home / "shell").chmod(0o755)
        yield first, second


def start(hosts, *arguments):
    first, second = hosts
    settings = {
        "plm_rsh_agent": first.home.parent / "shell",
        "pml": "ob1",
        "btl": "tcp,self",
        "oob_tcp_if_include": "wire",
        "btl_tcp_if_include": "wire",
    }
    line = [
        *first.enter,
        "mpirun",
        "--bind-to",
        "none",
        "--host",
        f"{first.address},{second.address}",
    ]
    line += [sys.executable, "-m", "lqcd_mpi.fix", *map(str, arguments)]
    env = os.environ | {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
    return subprocess.Popen(line, env=env, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("groups", [1, 2])
def test_fix_stop_resume_and_lose_a_host(hosts, tmp_path, raw, groups):
    arguments = raw, *SLOW, "--groups", groups, "--checkpoint-interval", 0.02, "-o", tmp_path
    job = start(hosts, *arguments)
    wait_until((tmp_path / "conf_0001.checkpoint").exists, job)
    job.send_signal(signal.SIGUSR1)
    assert job.wait(timeout=300) == 75
    assert all(any(host.home.glob("cache/*.kernel")) for host in hosts)

    job = start(hosts, *arguments)
    wait_until((tmp_path / "conf_0003.checkpoint").exists, job)
    finished = {path: path.read_bytes() for path in tmp_path.glob("*.h5")}
    (rank,) = hosts[1].ranks()
    os.kill(rank, signal.SIGKILL)
    assert job.wait(timeout=60) != 0
    assert finished
    assert not list(hosts[0].ranks())

    assert start(hosts, *arguments).wait(timeout=300) == 0
    assert names(tmp_path) == names(raw)
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert all(reference.theta_r(stored(path)["links"]) < 1e-14 for path in tmp_path.iterdir())


def test_both_hosts_stream_slices_into_one_file(hosts, tmp_path, raw):
    assert start(hosts, raw / "conf_0001.h5", "--gauge", "coulomb", "-o", tmp_path).wait(300) == 0
    assert reference.slice_thetas(stored(tmp_path / "conf_0001.h5")["links"]).max() < 1e-14
