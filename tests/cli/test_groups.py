"""Groups of ranks that each take a configuration."""

import json
import shutil

import numpy as np
import pytest

import reference
from helpers import RANKS, refusal, run, stored
from lqcd_mpi import Configuration, InputError, save
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.parallel.teams import Queue, Teams
from lqcd_mpi.run import groups
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.stopping import Signals


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("size", [1, 2, 4])
def test_each_job_is_taken_once_and_an_error_reaches_all(size):
    teams = Teams(RANKS, RANKS.split(size))
    for count in (0, 1, 23):
        with Queue(teams, count) as queue:
            own = list(queue)
        assert sorted(teams.collect(own)) == list(range(count))
    with pytest.raises(InputError, match="job 5"), Queue(teams, 10**9) as queue:
        for job in queue:
            if job == 5:
                raise InputError("job 5")


@pytest.mark.mpi(min_size=4)
def test_the_most_groups_that_inputs_and_memory_allow(shared_path, monkeypatch):
    save(Configuration.from_numpy(reference.unit_links((4, 4, 4, 32))), shared_path / "u.h5")

    def count(inputs, memory, grid=None):
        monkeypatch.setattr(groups, "memory_available", lambda _: memory)
        paths = [shared_path / "u.h5"] * inputs
        return groups.form_groups(
            Reader(RANKS, grid), None, paths, 10**6, Console(RANKS, Signals(False))
        ).number

    assert [count(inputs, 1e10) for inputs in (1, 2, 3, 9)] == [1, 2, 2, 4]
    assert [count(9, memory) for memory in (2e9, 1.2e9)] == [2, 1]
    assert count(9, 1e10, grid=(1, 1, 1, 4)) == 1


@pytest.mark.launches
def test_one_table_and_one_status_through_a_stop_and_a_bad_file(tmp_path, raw):
    shutil.copytree(raw, tmp_path / "raw")
    (tmp_path / "raw/conf_0000.h5").write_bytes((raw / "conf_0001.h5").read_bytes()[:9000])
    command = "fix", "raw", "--gauge", "landau"
    stopped = run(*command, "--time-limit", 0.001, ranks=2, status=75, cwd=tmp_path)
    assert "2 group(s) of 1 rank(s)" in stopped.stdout
    assert "checkpointed" in stopped.stdout
    assert "waiting" in stopped.stdout
    done = run(*command, "--groups", 2, "--grid", "1x1x1x2", ranks=4, status=2, cwd=tmp_path)
    assert done.stderr.count("conf_0000.h5: truncated") == 1
    assert [line.split()[1] for line in done.stdout.splitlines()[-5:-1]] == [
        "error",
        *["converged"] * 3,
    ]
    assert all(reference.theta_r(stored(p)["links"]) < 1e-14 for p in tmp_path.glob("fixed/*"))
    assert "cannot form 2 equal groups" in refusal(*command, "--groups", 2, cwd=tmp_path)

    shutil.copy(tmp_path / "fixed/conf_0001.h5", tmp_path / "fixed/twin.h5")
    assert run("measure", "fixed", ranks=3, cwd=tmp_path).stderr.count("counted once") == 1
    (entry,) = json.loads((tmp_path / "results.json").read_text())["ensembles"]
    expected = [
        reference.correlators(stored(tmp_path / f"fixed/{n}.h5")["links"], 1)["AiAi"]
        for n in entry["names"]
    ]
    assert entry["names"] == ["conf_0001", "conf_0002", "conf_0003"]
    np.testing.assert_allclose(entry["AiAi"]["samples"], expected, rtol=1e-10)
