"""The logarithmic gluon field, against a logarithm from numpy's eigenvalues."""

import functools

import numpy as np
import pytest

import reference
import reference_gauges
from helpers import (
    RANKS,
    SMALL,
    algebra_matrices,
    group_field,
    links_from_block,
    refusal,
    results,
    run_here,
    stored,
    whole,
)
from lqcd_mpi import Configuration, InputError, fix, generate, measure, save
from lqcd_mpi.gauges.gluon_field import gluon_on
from lqcd_mpi.gauges.landau import LandauFunctional
from lqcd_mpi.gauges.rxi import RxiFunctional
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.lattice import ALGEBRA, Field, gaussian_algebra, key_for, lattice_of

any_ranks = pytest.mark.any_ranks
TINY = (2, 2, 4, 4)


@functools.cache
def thermal(extents=SMALL):
    return next(generate(extents, 6.0, seed=4, thermalise=20))


@functools.cache
def fixed(gauge, extents=SMALL, **options):
    return fix(thermal(extents), gauge, gluon_field="log", **options)


def delta(links):
    return reference.bracket(reference.x_f(reference.log(links)))


def logarithms(matrices, dtype):
    lattice = lattice_of(SMALL, RANKS)
    (link, *_) = links_from_block(lattice, np.broadcast_to(matrices, (*SMALL[::-1], 4, 3, 3)))
    out = Field(lattice, ALGEBRA, dtype)
    return algebra_matrices(gluon_on(link.copy(dtype), "log", out=out)) / 2


@pytest.mark.parametrize(("dtype", "rounding"), [(np.float64, 2e-14), (np.float32, 1e-5)])
@pytest.mark.parametrize("spread", [0, 1e-7, 1, 4, 5.5])
def test_it_undoes_the_exponential(dtype, rounding, spread):
    """`spread` is the difference of the outer angles. The middle one often meets either."""
    middle = np.random.default_rng(0).uniform(-0.3, 1.3, SMALL[::-1]).clip(0, 1)
    angles = spread * np.stack([0 * middle, middle, 0 * middle + 1], axis=-1)
    angles -= angles.mean(axis=-1, keepdims=True)
    axes = reference.random_transform(SMALL)
    generators = axes * 1j * angles[..., None, :] @ reference.dagger(axes)
    found = logarithms(reference.exp(generators)[..., None, :, :], dtype)
    assert abs(found - generators).max() < rounding * (1 if spread < 5 else 30)


@pytest.mark.parametrize("diagonal", [(0, 0, 0), (-1, -1, 1), [np.exp(2j * np.pi / 3)] * 3])
def test_links_without_one_logarithm_give_finite_numbers(diagonal):
    assert abs(logarithms(np.diag(diagonal) + 0j, np.float64)).max() < 2 * np.pi


@any_ranks
def test_gradient_and_jacobian_against_finite_differences(grid):
    extents = (8, 4, 4, 12)
    lattice, u = lattice_of(extents, RANKS, grid), reference.random_links(extents, roughness=0.4)
    g = reference.dagger(reference.random_transform(extents))
    links, transform = links_from_block(lattice, u[lattice.box]), group_field(lattice, g)
    step, force = (gaussian_algebra(lattice, key_for(n)).copy(np.float32) for n in (4, 5))
    direction, image = algebra_matrices(step), Field(lattice, ALGEBRA, np.float32)
    here, ahead, behind = (
        reference.rotate(u, reference.exp(length * direction) @ g) for length in (0, 1e-5, -1e-5)
    )
    value, *others = (reference.norm2(reference.log(x)).sum() for x in (here, ahead, behind))
    reading = LandauFunctional(links, gluon_field="log").evaluate(transform, image)
    assert reading == pytest.approx((value, reference.norm2(delta(here)).mean()), rel=1e-13)
    slope = np.vdot(direction, algebra_matrices(image)).real
    assert slope == pytest.approx((others[0] - others[1]) / 2e-5, rel=1e-5)

    equations = RxiFunctional(links, draw_lambda(lattice, 1, 0, ""), 1, gluon_field="log")
    equations.linearise(transform, image)
    change = (delta(ahead) - delta(behind)) / 2e-5
    equations.bind(step, image, step)()
    np.testing.assert_allclose(algebra_matrices(image), change, atol=1e-4)
    equations.bind(force, image, step, transposed=True)()
    expected = np.vdot(algebra_matrices(force), change).real
    assert np.vdot(algebra_matrices(image), direction).real == pytest.approx(expected, rel=1e-4)


@any_ranks
@pytest.mark.slow_on_ranks
@pytest.mark.parametrize(("gauge", "options"), [("landau", {}), ("rxi", {"alpha": 3})])
def test_the_result_and_its_gluon(gauge, options):
    result = fixed(gauge, **options).configuration
    links, source = whole(result), 1j * whole(result, "lambda") if options else 0
    assert reference.theta_r(reference.log(links), source) < 1e-14
    assert reference.theta_r(links, source) > 1e-3
    assert result.metadata["gluon_field"] == "log"
    found, expected = measure(result), reference.correlators(reference.log(links), 1)
    assert found.gluon_field == "log"
    for name, values in expected.items():
        np.testing.assert_allclose(found.mean(name), values, atol=1e-12)


def test_relaxation_with_a_weight_in_time():
    result = fixed("landau", solver="relax", anisotropy=1.5, tol=1e-10)
    logs = reference.log(whole(result.configuration))
    assert reference.theta_r(reference_gauges.weighted(logs, 1.5)) < 1e-10
    assert result.history[-1, 0] == pytest.approx(result.functional, rel=1e-8)


@any_ranks
@pytest.mark.slow_on_ranks
def test_coulomb_gauge_and_what_it_leaves_free():
    plain, pinned = (fixed("coulomb", residual=x).configuration for x in (False, True))
    logs = reference.log(whole(pinned))
    assert reference.slice_thetas(logs).max() < 1e-14
    assert np.ptp(reference.mean_a0(logs).view(float), axis=0).max() < 1e-8
    for name, values in reference.correlators(logs, 1).items():
        np.testing.assert_allclose(measure(plain).mean(name), values, atol=1e-8)


def test_the_ghost_and_the_spectrum_follow_it():
    result = fixed("landau", TINY).configuration
    links, momenta = whole(result), [(1, 0, 0, 0), (0, 1, 1, 2)]
    matrix = reference.half_jacobian(lambda g: delta(reference.rotate(links, g)), TINY[::-1])
    found = measure(result, also="ghost,spectrum", momenta=momenta, eigenvalues=2)
    expected = reference.ghost(matrix, TINY[::-1], momenta)
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-5)
    np.testing.assert_allclose(found.mean("spectrum"), np.linalg.eigvalsh(matrix)[8:10], atol=1e-6)


def test_fixing_again_stays_on_the_copy():
    loose = fixed("landau", tol=1e-6)
    tight = fix(loose.configuration, "landau", gluon_field="log")
    assert tight.converged
    assert abs(whole(tight.configuration, "transform") - reference.UNIT).max() < 0.01


@pytest.mark.parametrize("said", [{}, {"gauge": "landau"}, {"gluon_field": "log"}])
def test_links_without_a_label_are_recognised(said):
    result = fixed("landau").configuration
    found = measure(Configuration.from_numpy(whole(result), beta=6), **said)
    assert (found.gauge, found.gluon_field) == ("landau", "log")
    np.testing.assert_allclose(found.mean("transverse"), measure(result).mean("transverse"))


def test_the_two_fields_never_pool(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    linear, log = fix(thermal(), "landau").configuration, fixed("landau").configuration
    with pytest.raises(InputError, match="mixes gluon fields: log here, linear in"):
        measure([linear, log])
    with pytest.raises(InputError, match="made with gluon_field = linear, not log"):
        measure(linear, gluon_field="log")
    with pytest.raises(InputError, match="no meaning in mag gauge: use landau or coulomb or rxi"):
        fix(thermal(), "mag", gluon_field="log")
    save(thermal(), "raw.h5")
    command = "fix", "raw.h5", "--gauge", "landau", "--format", "nersc"
    assert run_here(*command, "--gluon-field", "Log") == 0
    assert stored("fixed/raw.h5")["gluon_field"] == "log"
    assert "gluon_field = log, not linear" in refusal(*command)
    assert run_here("measure", "fixed/raw.nersc") == 0
    assert results()["gluon_field"] == "log"
