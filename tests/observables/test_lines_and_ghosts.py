"""Spatial lines, the ghost in Coulomb gauge and the ghost's vertex, against plain numpy."""

import numpy as np
import pytest

import reference
from devices import THREADS
from helpers import SMALL, results, run_here, warned, whole
from lqcd_mpi import Configuration, InputError, fix, generate, load, measure

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks]
DEVICES = [None, pytest.param(THREADS, marks=pytest.mark.thorough)]
TINY = 4, 2, 4, 4


def lines_of(links, longest):
    found = np.zeros((3, longest + 1, len(links)))
    for mu in range(3):
        line = np.broadcast_to(np.eye(3), links[..., 0, :, :].shape)
        for z in range(longest + 1):
            found[mu, z] = np.einsum("tzyxii->tzyx", line).real.mean(axis=(1, 2, 3)) / 3
            line = line @ np.roll(links[..., mu, :, :], -z, axis=3 - mu)
    return found.mean(axis=0)


def between_waves(inverse, shape, k):
    """M^-1 between plane waves, as [a][b]. `shape` is in t, z, y, x."""
    phases = sum(
        x * n / length for x, n, length in zip(np.indices(shape), k[::-1], shape, strict=True)
    )
    wave = np.exp(2j * np.pi * phases).ravel()
    return (
        np.einsum("x,xayb,y->ab", wave.conj(), inverse.reshape(wave.size, 8, -1, 8), wave)
        / wave.size
    )


@pytest.mark.parametrize("device", DEVICES)
def test_spatial_lines(device):
    (raw,) = generate("6x8x6x4", 6.0, seed=1, thermalise=5, device=device)
    fixed = fix(raw, "landau", tol=1e-6).configuration
    found, expected = measure(fixed, also="spatial lines"), lines_of(whole(fixed), 3).mean(axis=1)
    np.testing.assert_allclose(found.mean("spatial_lines"), expected, atol=1e-13)
    np.testing.assert_allclose(found.mean("line_mass"), -np.diff(np.log(expected)), atol=1e-12)


def test_spatial_lines_keep_away_from_open_ends():
    links = whole(next(generate(SMALL, 6.0, seed=1, thermalise=5)))
    links[-1, ..., 3, :, :] = 0
    fixed = fix(Configuration.from_numpy(links), "coulomb").configuration
    with warned("open boundaries"):
        found = measure(fixed, also="spatial-lines").mean("spatial_lines")
    np.testing.assert_allclose(found, lines_of(whole(fixed), 2)[:, 2:6].mean(axis=1), atol=1e-13)


@pytest.mark.parametrize("device", DEVICES)
def test_the_ghost_in_coulomb_gauge(device):
    (raw,) = generate(TINY, 6.0, seed=1, thermalise=10, device=device)
    fixed, momenta = fix(raw, "coulomb").configuration, [(1, 0, 0, 0), (1, 1, -1, 0), (2, 0, 0, 0)]
    matrices = [reference.faddeev_popov(u[None], 3) for u in whole(fixed)]
    expected = np.mean([reference.ghost(m, (1, *TINY[2::-1]), momenta) for m in matrices], axis=0)
    found = measure(fixed, also="ghost", momenta=momenta)
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=3e-6)
    assert "coupling" not in found.to_dict()["ghost"]
    with pytest.raises(InputError, match="momenta end in 0"):
        measure(fixed, also="ghost", momenta=[(1, 0, 0, 1)])


def test_a_streamed_file_gives_the_same(study, thin_windows):
    run_here("fix", "raw/conf_0001.h5", "--gauge", "coulomb")
    assert run_here("measure", "fixed", "--also", "ghost,spatial-lines") == 0
    in_memory = measure(load("fixed/conf_0001.h5"), also=["ghost", "spatial_lines"])
    assert results()["ghost"]["momenta"] == [[1, 1, 1, 0], [2, 2, 2, 0], [1, 0, 0, 0], [2, 0, 0, 0]]
    for name in "ghost", "spatial_lines":
        np.testing.assert_allclose(results()[name]["mean"], in_memory.mean(name), rtol=3e-6)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("alpha", [0, 0.2])
def test_the_ghost_s_vertex(alpha, device):
    (raw,) = generate(TINY, 5.0, seed=2, thermalise=10, device=device)
    fixed, momenta = fix(raw, "rxi", alpha=alpha).configuration, [(2, 0, 0, 0), (1, 0, -1, 2)]
    found, links = measure(fixed, also="ghost-vertex", momenta=momenta), whole(fixed)
    g, volume, k = 1.2**0.5, np.prod(TINY), np.array(momenta[1])
    off_constants = np.eye(8 * volume) - np.kron(np.full((volume, volume), 1 / volume), np.eye(8))
    inverse = np.linalg.pinv(off_constants @ reference.faddeev_popov(links) @ off_constants, 1e-10)
    matrix, s = between_waves(inverse, TINY[::-1], k), np.sin(2 * np.pi * k / TINY)
    a = np.tensordot(s, reference.bracket(links).mean((0, 1, 2, 3)), 1) / (2j * g * 2**0.5)
    t = reference.generators()
    adjoint = np.einsum("bij,cij->bc", t.conj(), a @ t - t @ a)
    vertex, leg = (
        -volume * np.trace(adjoint @ matrix).real / (24 * g * 2**0.5),
        volume * np.trace(a @ a).real / 4,
    )
    ghost = np.trace(matrix).real / 8
    assert found.axes["ghost_vertex"]["momenta"].tolist() == [k.tolist()]
    assert found.mean("ghost")[1] == pytest.approx(ghost, rel=3e-6)
    assert found.mean("ghost_vertex_leg") == pytest.approx([leg], rel=1e-10)
    assert found.mean("amputated") == pytest.approx([vertex / leg / ghost**2], rel=1e-4)


def test_the_vertex_is_one_on_a_weak_constant_field():
    rng = np.random.default_rng(1)
    angles = 0.01 * rng.normal(size=(4, 3))
    links = np.exp(1j * (angles - angles.mean(axis=1, keepdims=True)))[:, None] * np.eye(3)
    constant = Configuration.from_numpy(np.broadcast_to(links, (8, 4, 4, 4, 4, 3, 3)), g2=2.0)
    found = measure(constant, also="ghost_vertex", momenta=["1,0,0,0", "1,1,0,3"])
    np.testing.assert_allclose(found.mean("ghost_vertex.amputated"), 1, atol=2e-3)
