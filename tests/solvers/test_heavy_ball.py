"""The heavy ball, made to serve small lattices too."""

import numpy as np
import pytest

import reference
from helpers import RANKS, group_matrices, whole
from lqcd_mpi import fix, generate
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.gauges import landau
from lqcd_mpi.lattice.links import projected, unit_field
from lqcd_mpi.solvers.minimise import heavy_ball, lbfgs
from lqcd_mpi.solvers.vectors import zero_vector
from lqcd_mpi.spectral.modes import Filter, inverse

pytestmark = pytest.mark.any_ranks


@pytest.fixture
def crossings(monkeypatch):
    """The thetas of each crossing of a plateau, on any rank."""
    own = []

    def watched(problem, transform, gradient, monitor):
        def note(reading, current):
            own[-1].append(reading.theta)
            return monitor(reading, current)

        own.append([])
        heavy_ball.heavy_ball(problem, transform, gradient, note)

    monkeypatch.setattr(landau, "_LEAST_PLATEAU_VOLUME", 0)
    monkeypatch.setattr(lbfgs, "heavy_ball", watched)
    return lambda: [thetas for some in RANKS.gather(own) for thetas in some]


def thermal(grid=None):
    return next(generate((8, 8, 8, 4), 6.0, seed=2, thermalise=10, grid=grid))


def test_its_steps_are_those_of_its_formula(grid):
    start = fix(thermal(grid), "landau", tol=0.1).configuration
    problem = landau.LandauFunctional(unwrap(start).links)
    problem.friction, lattice = 0.2, problem.lattice
    problem.preconditioner = lambda: Filter(lattice, lambda p2: inverse(2 * p2))
    transform, gradient, left = (
        unit_field(lattice).copy(np.float32),
        zero_vector(lattice),
        [1, 1, 0],
    )
    problem.evaluate(transform, gradient)
    heavy_ball.heavy_ball(problem, transform, gradient, lambda *_: left.pop(0))

    links = whole(start)
    g, velocity = reference.unit_links(start.lattice)[..., 0, :, :], 0
    for share in (0.5, 1, 1):
        delta = reference.bracket(reference.x_f(reference.rotate(links, g)))
        velocity = 0.8 * velocity - share * 2.2 * 0.9 * reference.filtered(delta, inverse) / 2
        g = reference.exp(velocity) @ g
    # The exponential is of second order, so a step is off by its cube.
    error = abs(group_matrices(projected(transform)) - g).mean()
    assert error < 0.003 * abs(g - np.eye(3)).mean()


@pytest.mark.parametrize("gauge", ["landau", "coulomb"])
def test_it_crosses_the_plateau_of_a_fixing(crossings, gauge):
    original = thermal()
    links = whole(fix(original, gauge).configuration)
    theta = reference.theta_r(links) if gauge == "landau" else max(reference.slice_thetas(links))
    assert theta < 1e-14
    assert reference.plaquette(links) == pytest.approx(original.plaquette, abs=1e-13)
    assert crossings()
    assert all(thetas[-1] < 1e-3 for thetas in crossings())


@pytest.mark.parametrize("step", [3.2, 30.0])
def test_an_unstable_step_only_costs_time(crossings, monkeypatch, step):
    monkeypatch.setattr(heavy_ball, "_STEP", step)
    result = fix(thermal(), "landau", max_iter=600)
    assert crossings()[0][-1] > 1e-3
    assert reference.theta_r(whole(result.configuration)) < 1e-14


def test_a_loosely_fixed_field_is_polished_without_momentum(crossings):
    loose = fix(thermal(), "landau", tol=0.05).configuration
    assert fix(loose, "landau").converged
    assert not crossings()
