"""Coulomb gauge on a device, where the time slices share one descent."""

import functools

import numpy as np
import pytest

import reference
from devices import THREADS
from helpers import RANKS, SMALL, run_here, stored, whole
from lqcd_mpi import Configuration, StopRequested, fix, save
from lqcd_mpi.backends.threads.backend import Threads
from lqcd_mpi.steps.fix.procedure import Procedure

pytestmark = pytest.mark.two_ranks
LINKS = reference.random_links(SMALL, roughness=1.5)


def on(device, links=LINKS):
    block = links[Configuration.block_for(SMALL)]
    return Configuration.from_numpy(block, lattice=SMALL, device=device)


def spatial_traces(result):
    """Of each slice, once plain numpy has found all in Coulomb gauge."""
    links = whole(result.configuration)
    assert reference.slice_thetas(links).max() < 1e-14
    return reference.trace(links[..., :3, :, :]).real.mean(axis=(1, 2, 3, 4))


@pytest.fixture
def descents(monkeypatch):
    """The number of slices in each descent that this rank has begun."""
    found, begin = [], Procedure.__init__

    def counted(self, links, *others):
        found.append(links[0].lattice.extents[3])
        begin(self, links, *others)

    monkeypatch.setattr(Procedure, "__init__", counted)
    return found


def test_as_many_slices_as_fill_the_device_share_a_descent(descents, monkeypatch):
    monkeypatch.setattr(Threads, "sites_to_fill", 4 * 4**3)
    spatial_traces(fix(on(THREADS), "coulomb"))
    assert set(descents) == {4}


def test_each_slice_keeps_its_own_best_copy(descents):
    result = fix(on(THREADS), "coulomb", copies=3, keep_copies=True)
    each = np.array([spatial_traces(copy) for copy in result.by_copy])
    assert 1 not in descents
    assert (each.max(axis=0) - each > 1e-6).any(axis=1).all(), "no copy is the best everywhere"
    np.testing.assert_allclose(spatial_traces(result), each.max(axis=0), rtol=1e-12)


def test_slices_go_on_alone_on_the_processor_from_a_stop_in_the_second_copy(shared_path):
    run = functools.partial(fix, gauge="coulomb", copies=2, keep_copies=True, tol=(1e-2, 1e-14))
    whole_run = run(on(THREADS))
    first, loose = whole_run.by_copy[0], whole_run.by_tolerance[1e-2].by_copy[1]

    def stop(iteration, *_):
        return "stop" if iteration == first.iterations + loose.iterations + 5 else None

    with pytest.raises(StopRequested):
        run(on(THREADS), checkpoint=shared_path / "c", callback=stop)
    resumed = run(on("cpu"), checkpoint=shared_path / "c")
    spatial_traces(resumed.by_copy[1])
    assert 1e-4 < reference.slice_thetas(whole(loose.configuration)).max() < 1e-2
    for kept, was in (resumed.by_copy[0], first), (resumed.by_tolerance[1e-2].by_copy[1], loose):
        np.testing.assert_allclose(whole(kept.configuration), whole(was.configuration), atol=1e-13)


def test_an_effort_that_suffices_for_each_slice_is_enough(descents, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Threads, "sites_to_fill", 0)
        alone = fix(on(THREADS), "coulomb")
    descents.clear()
    found = fix(on(THREADS), "coulomb", max_iter=alone.iterations)
    assert any(RANKS.gather(1 in descents)) and found.converged
    assert found.iterations <= alone.iterations


def test_one_slice_on_a_saddle_is_not_left_there():
    links = reference.random_links(SMALL).copy()
    links[2] = np.eye(3)
    links[2, :, :, -1, 0] *= np.exp(2j * np.pi / 3)
    matrix = reference.faddeev_popov(
        whole(fix(on(THREADS, links), "coulomb").configuration)[2:3], 3
    )
    assert np.linalg.eigvalsh((matrix + matrix.T) / 2)[0] > -1e-5


def test_each_file_of_the_command_tells_its_own_theta_and_functional(shared_path, monkeypatch):
    monkeypatch.setenv("LQCD_MPI_DEVICE", THREADS)
    save(on("cpu"), shared_path / "u.h5")
    options = "--gauge", "coulomb", "--copies", 2, "--keep-copies", "--tol", "1e-4,1e-14"
    assert run_here("fix", shared_path / "u.h5", *options, "-o", shared_path / "out") == 0
    results = [*map(stored, (shared_path / "out").rglob("u.h5"))]
    assert len(results) == 6
    for result in results:
        theta = reference.slice_thetas(result["links"]).max()
        functional = 18 - 6 * reference.trace(result["links"][..., :3, :, :]).real.mean()
        assert result["theta"] == pytest.approx(theta, rel=1e-4, abs=0)
        assert result["functional"] == pytest.approx(functional, rel=1e-12)
        assert len(result["copies"]) > 1 or result["copies"][0, 1] == pytest.approx(theta, 1e-4, 0)
