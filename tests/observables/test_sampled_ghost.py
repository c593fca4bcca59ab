"""The ghost from one random source a momentum, which large lattices get by default."""

import functools

import numpy as np
import pytest

import reference
from helpers import RANKS, whole
from lqcd_mpi import Configuration, fix, generate, measure
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.observables import ghost, ghost_solves
from lqcd_mpi.observables.plane_waves import PlaneWaves
from lqcd_mpi.solvers.linear.first_orders import FirstOrders
from lqcd_mpi.solvers.linear.lanczos import BlockLanczos

EXTENTS, K = (4, 2, 2, 4), (1, 0, 0, 1)


@pytest.fixture(autouse=True)
def _small_lattices_are_sampled(monkeypatch):
    monkeypatch.setattr(ghost, "SAMPLED_FROM", 0)


@functools.cache
def fixed(gauge):
    return fix(next(generate(EXTENTS, 6.0, seed=3, thermalise=20)), gauge).configuration


def dense(field, momenta):
    links = whole(field)
    matrix = functools.partial(reference.faddeev_popov, links)
    return RANKS.on_root(lambda: reference.ghost(matrix(), links.shape[:4], momenta))


@pytest.mark.parametrize("gauge", ["landau", "feynman"])
def test_the_mean_over_orthogonal_signs_is_exact(monkeypatch, gauge):
    """The signs are the rows of a Hadamard matrix, in turn."""
    rows = iter(functools.reduce(np.kron, [[[1, 1], [1, -1]]] * 4))
    up = np.random.default_rng(0).normal(size=16)
    monkeypatch.setattr(
        ghost_solves, "random_signs", lambda axes, _key: next(rows) * np.sign(up @ axes)
    )
    values = [measure(fixed(gauge), also="ghost", momenta=[K]).mean("ghost")[0] for _ in range(16)]
    (expected,) = dense(fixed(gauge), [K])
    assert np.mean(values) == pytest.approx(expected, rel=2e-6)
    assert np.std(values) > 1e-4 * expected


def test_the_guess_and_its_axes_each_lessen_the_noise():
    links = unwrap(
        fix(next(generate((4, 4, 4, 4), 6.0, thermalise=20)), "landau").configuration
    ).links
    operator = FaddeevPopov(links, is_symmetric=True)
    waves = PlaneWaves(operator.lattice, np.array(K))
    exact = BlockLanczos(operator).form(waves, lambda _share: None).matrix
    form, axes = FirstOrders(operator, is_symmetric=True).guess(waves, steps=2)
    plain, left, turned = (
        np.linalg.norm(np.triu(one, 1))
        for one in (exact, exact - form, axes.T @ (exact - form) @ axes)
    )
    assert left < plain / 4
    assert turned < left * 0.7


def test_the_signs_are_fair_and_turn_with_their_axes():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 16)))[0]
    signs = np.array([ghost_solves.random_signs(axes, key) for key in range(2000)])
    np.testing.assert_allclose(signs.T @ signs / len(signs), np.eye(16), atol=0.1)
    np.testing.assert_array_equal(ghost_solves.random_signs(-axes, 0), -signs[0])


@pytest.mark.any_ranks
@pytest.mark.slow_on_ranks
def test_many_momenta_on_any_ranks_and_the_exact_switch():
    momenta = [(x, y, 0, t) for x in range(3) for y in range(2) for t in range(4)][1:]
    expected, field = dense(fixed("landau"), momenta), fixed("landau")
    found = measure(field, also="ghost", momenta=momenta).mean("ghost")
    np.testing.assert_allclose(found, expected, rtol=0.05)  # The noise of 64 sites.
    assert abs(found / expected - 1).max() > 1e-4
    alone = Configuration.from_numpy(whole(field), comm=RANKS.comm and RANKS.split(1).comm)
    np.testing.assert_allclose(
        measure(alone, also="ghost", momenta=momenta).mean("ghost"), found, 1e-4
    )
    exact = measure(field, also="ghost", momenta=momenta[:1], exact_ghost=True)
    np.testing.assert_allclose(exact.mean("ghost"), expected[:1], rtol=1e-6)


def test_unit_links_have_no_noise():
    found = measure(Configuration.from_numpy(reference.unit_links(EXTENTS)), also="ghost")
    np.testing.assert_allclose(found.mean("ghost") * found.axes["ghost"]["p2"], 1, atol=1e-6)
