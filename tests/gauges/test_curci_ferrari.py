"""Curci-Ferrari gauge, against its functional in plain numpy."""

import functools

import numpy as np
import pytest

import reference
from helpers import (
    RANKS,
    SMALL,
    algebra_matrices,
    group_field,
    group_matrices,
    links_from_block,
    results,
    run_here,
    stored,
    whole,
)
from lqcd_mpi import InputError, StopRequested, fix, generate, load, measure, save
from lqcd_mpi.gauges.curci_ferrari import CurciFerrariFunctional
from lqcd_mpi.lattice import ALGEBRA, Field, gaussian_algebra, key_for, lattice_of

any_ranks = pytest.mark.any_ranks
GAUGE, TINY = "curci-ferrari", (2, 2, 4, 4)


@functools.cache
def thermal(extents=SMALL):
    return next(generate(extents, 6.0, seed=4, thermalise=20))


@functools.cache
def fixed(extents=SMALL, alpha=2, **options):
    return fix(thermal(extents), GAUGE, alpha=alpha, **options)


def value(links, g, eta):
    landau = reference.value("landau", reference.rotate(links, g), 0)
    return landau + 2 * reference.trace(g @ eta).real.sum()


def gradient(links, g, eta):
    return reference.bracket(reference.x_f(reference.rotate(links, g)) - g @ eta)


def parts(original, result):
    return whole(original), *(whole(result.configuration, name) for name in ("transform", "eta"))


@any_ranks
def test_gradient_hessian_and_sweep(grid):
    extents = (8, 4, 4, 12)
    lattice, u = lattice_of(extents, RANKS, grid), reference.random_links(extents)
    g = reference.random_transform(extents, seed=2)
    etas = np.random.default_rng(1).normal(size=(*u.shape, 2)).view(complex)[..., 0]
    links, (source, *_) = (links_from_block(lattice, x[lattice.box]) for x in (u, etas))
    problem, eta = CurciFerrariFunctional(links, source, 2), etas[..., 0, :, :]
    step = gaussian_algebra(lattice, key_for(4)).copy(np.float32)
    direction, image = algebra_matrices(step), Field(lattice, ALGEBRA, np.float32)
    here, ahead, behind = (
        value(u, reference.exp(length * direction) @ g, eta) for length in (0, 2e-4, -2e-4)
    )
    reading = problem.evaluate(transform := group_field(lattice, g), image)
    assert reading == pytest.approx((here, reference.norm2(gradient(u, g, eta)).mean()), rel=1e-13)
    slope = np.vdot(direction, algebra_matrices(image)).real
    assert slope == pytest.approx((ahead - behind) / 4e-4, rel=2e-5)
    curvature, _ = problem.hessian(transform, step, image, step)()
    assert curvature == pytest.approx((ahead - 2 * here + behind) / 2e-4**2, rel=1e-4)
    problem.sweep(transform, 1.0)
    assert value(u, group_matrices(transform), eta) < here / 2


@any_ranks
@pytest.mark.slow_on_ranks
@pytest.mark.parametrize(
    "options", [{}, {"anneal": 5}, {"copies": 3}, {"solver": "relax"}], ids=str
)
def test_each_way_reaches_a_minimum(options):
    result = fixed(**options)
    known = parts(thermal(), result)
    assert reference.norm2(gradient(*known)).mean() < 1e-14
    assert result.functional == pytest.approx(value(*known) / np.prod(SMALL), rel=1e-12)
    assert result.functional == pytest.approx(result.copies[:, 0].min(), rel=1e-6)
    np.testing.assert_allclose(
        reference.rotate(*known[:2]), whole(result.configuration), atol=1e-13
    )
    np.testing.assert_array_equal(known[2], whole(fixed().configuration, "eta"))


@pytest.mark.parametrize(("options", "variance"), [({"g2": 1.5}, 1.5), ({"anisotropy": 2}, 2)])
def test_eta_has_the_variance_that_makes_alpha_the_usual_xi(options, variance):
    reals = whole(fixed(**options).configuration, "eta").view(float).reshape(-1, 18)
    # Five sigma, for 512 sites.
    assert abs(np.cov(reals.T) / variance - np.eye(18)).max() < 0.32
    assert reals.var() == pytest.approx(variance, rel=0.07)


def test_a_result_that_is_fixed_again_meets_a_new_eta():
    first = fixed().configuration
    second = fix(first, GAUGE, alpha=2).configuration
    etas = (whole(one, "eta").view(float).ravel() for one in (first, second))
    assert abs(np.corrcoef(*etas)[0, 1]) < 0.05


def test_a_checkpoint_goes_on_in_the_last_stage(tmp_path):
    options = {"alpha": 2, "checkpoint": tmp_path / "c"}
    when = fixed().iterations - 60
    with pytest.raises(StopRequested):
        fix(thermal(), GAUGE, **options, callback=lambda n, _: "stop" if n == when else None)
    resumed = fix(thermal(), GAUGE, **options)
    assert resumed.functional == pytest.approx(fixed().functional, rel=1e-12)
    assert resumed.iterations < fixed().iterations + 40


def test_the_ghost_is_the_inverse_hessian_even_at_rest(tmp_path):
    result, momenta = fixed(TINY), [(0, 0, 0, 0), (1, 0, 0, 0), (0, 1, 1, 1)]
    links, g, eta = parts(thermal(TINY), result)
    matrix = reference.half_jacobian(lambda h: gradient(links, h @ g, eta), TINY[::-1])
    assert np.linalg.eigvalsh(matrix)[0] > 0
    expected = reference.ghost(matrix, TINY[::-1], momenta, has_zero_modes=False)
    found = measure(result.configuration, also="ghost", momenta=momenta)
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-5)
    save(result.configuration, tmp_path / "links.nersc")
    with pytest.raises(InputError, match="M needs eta and G"):
        measure(load(tmp_path / "links.nersc"), also="ghost")


def test_through_the_commands(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    save(thermal(), "raw.h5")
    with pytest.raises(InputError, match="curci-ferrari gauge needs its parameter"):
        run_here("fix", "raw.h5", "--gauge", GAUGE)
    assert run_here("fix", "raw.h5", "--gauge", "Curci_Ferrari", "--xi", 4, "--format", "milc") == 0
    file = stored("fixed/raw.h5")
    residual = reference.bracket(reference.x_f(file["links"]) - file["transform"] @ file["eta"])
    assert reference.norm2(residual).mean() < 1e-14
    units = "--spacing", "0.1fm", "--renormalise", "3GeV"
    assert (
        run_here(
            "measure",
            "fixed",
            "--also",
            "ghost",
            "--momentum",
            "1,0,0,0",
            "--momentum",
            "1,1,1,1",
            *units,
        )
        == 0
    )
    entry = results()
    bare, physical = (x["propagator"]["dressing"]["mean"][-1] for x in (entry, entry["physical"]))
    assert (entry["gauge"], entry["alpha"]) == (GAUGE, 4)
    assert entry["physical"]["xi_renormalised"] == pytest.approx(4 * physical / bare)
