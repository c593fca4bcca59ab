"""Each gauge's kernels against the definitions."""

import numpy as np
import pytest

import reference
from helpers import GRIDS, RANKS, algebra_matrices, group_field, group_matrices, links_from_block
from lqcd_mpi import gauges
from lqcd_mpi.fields import Geometry
from lqcd_mpi.gauges.coulomb import CoulombFunctional
from lqcd_mpi.gauges.driven import DrivenFunctional
from lqcd_mpi.gauges.landau import LandauFunctional
from lqcd_mpi.gauges.rxi import RxiFunctional
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.lattice import ALGEBRA
from lqcd_mpi.lattice.arithmetic import add_constant
from lqcd_mpi.lattice.distributed import lattice_of
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for

pytestmark = pytest.mark.any_ranks
GAUGES = ["landau", "coulomb", "driven", "rxi"]


class Case:
    extents = (8, 4, 4, 12)

    def __init__(self, grid):
        self.lattice = lattice_of(self.extents, RANKS, grid)
        self.u = reference.random_links(self.extents)
        self.g = reference.random_transform(self.extents, seed=2)
        self.rotated = reference.rotate(self.u, self.g)
        self.links = links_from_block(self.lattice, self.u[self.lattice.box])
        self.source = draw_lambda(self.lattice, 1.5, 0, "test")
        self.s = algebra_matrices(self.source)

    def problem(self, gauge):
        return {
            "landau": lambda: LandauFunctional(self.links),
            "coulomb": lambda: CoulombFunctional(self.links),
            "driven": lambda: DrivenFunctional(self.links, self.source, 1.5),
            "rxi": lambda: RxiFunctional(self.links, self.source, 1.5),
        }[gauge]()

    def evaluate(self, gauge, g, dtype=np.float64):
        gradient = Field(self.lattice, ALGEBRA, np.float32)
        reading = self.problem(gauge).evaluate(group_field(self.lattice, g, dtype), gradient)
        return reading, algebra_matrices(gradient)

    def theta(self, gauge, links):
        return {
            "landau": lambda: reference.theta_r(links),
            "coulomb": lambda: reference.slice_thetas(links).mean(),
            "driven": lambda: reference.theta_h(links, self.s),
            "rxi": lambda: reference.theta_r(links, self.s),
        }[gauge]()


def check_against_numpy(case, gauge, dtype):
    reading, _ = case.evaluate(gauge, case.g, dtype)
    tolerance = 1e-13 if dtype == np.float64 else 2e-6
    assert reading.theta == pytest.approx(case.theta(gauge, case.rotated), rel=tolerance)
    expected = reference.value(gauge, case.rotated, case.s)
    assert reading.value == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("gauge", GAUGES)
def test_value_and_theta(grid, gauge, dtype):
    check_against_numpy(Case(grid), gauge, dtype)


@pytest.mark.parametrize("bits", ["128", "256"])
@pytest.mark.parametrize(("gauge", "dtype"), [("landau", np.float32), ("driven", np.float64)])
def test_narrower_vectors(monkeypatch, bits, gauge, dtype):
    monkeypatch.setenv("LQCD_MPI_VECTOR_BITS", bits)
    case = Case(GRIDS[0])
    assert case.lattice.layout.lanes == int(bits) // 32
    check_against_numpy(case, gauge, dtype)


@pytest.mark.parametrize("gauge", ["landau", "coulomb", "driven"])
def test_gradient_against_finite_differences(grid, gauge):
    case = Case(grid)
    _, gradient = case.evaluate(gauge, case.g)
    direction = reference.random_algebra(np.random.default_rng(3), case.extents[::-1])

    def value(length):
        step = reference.exp(length * direction)
        g = case.g @ step if case.problem(gauge).on_right else step @ case.g
        return reference.value(gauge, reference.rotate(case.u, g), case.s)

    slope = (value(1e-4) - value(-1e-4)) / 2e-4
    assert np.vdot(direction, gradient).real == pytest.approx(slope, rel=2e-5)


@pytest.mark.parametrize("gauge", ["landau", "driven"])
def test_hessian_against_finite_differences(grid, gauge):
    case = Case(grid)
    step, image = (
        gaussian_algebra(case.lattice, key_for(4)).copy(np.float32),
        Field(case.lattice, ALGEBRA, np.float32),
    )
    problem, direction = case.problem(gauge), algebra_matrices(step)

    def value(length):
        turn = reference.exp(length * direction)
        g = case.g @ turn if problem.on_right else turn @ case.g
        return reference.value(gauge, reference.rotate(case.u, g), case.s)

    curvature, _ = problem.hessian(group_field(case.lattice, case.g), step, image, step)()
    expected = (value(2e-4) - 2 * value(0) + value(-2e-4)) / 2e-4**2
    assert curvature == pytest.approx(expected, rel=1e-4)
    assert np.vdot(direction, algebra_matrices(image)).real == pytest.approx(expected, rel=1e-4)


def test_the_rxi_jacobian_and_its_transpose_against_finite_differences(grid):
    case = Case(grid)
    problem, image = case.problem("rxi"), Field(case.lattice, ALGEBRA, np.float32)
    step, force = (gaussian_algebra(case.lattice, key_for(n)).copy(np.float32) for n in (4, 5))
    direction = algebra_matrices(step)

    def residual(length):
        g = reference.exp(length * direction) @ case.g
        return reference.bracket(reference.x_f(reference.rotate(case.u, g))) - 2 * case.s

    problem.linearise(group_field(case.lattice, case.g), image)
    np.testing.assert_allclose(algebra_matrices(image), residual(0), atol=2e-5)
    change = (residual(1e-4) - residual(-1e-4)) / 2e-4
    problem.bind(step, image, step)()
    np.testing.assert_allclose(algebra_matrices(image), change, atol=2e-5)
    problem.bind(force, image, step, transposed=True)()
    expected = np.vdot(algebra_matrices(force), change).real
    assert np.vdot(algebra_matrices(image), direction).real == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("gauge", GAUGES)
def test_sweeps_match_numpy(grid, gauge):
    case = Case(grid)
    weight, omega = {
        "landau": (reference.x_f, 1.72),
        "coulomb": (lambda u: reference.x_f(u, 3), 1.72),
        "driven": (lambda u: -reference.x_h(u, case.s), 1.1),
        "rxi": (lambda u: reference.x_f(u) - case.s, 1.72),
    }[gauge]
    problem, transform, expected = (
        case.problem(gauge),
        group_field(case.lattice, case.g),
        case.rotated,
    )
    for _ in range(2):
        problem.sweep(transform, 1.72)
        expected = reference.sweep(expected, weight, omega)
    swept = reference.rotate(case.u, group_matrices(transform))
    np.testing.assert_allclose(swept, expected, atol=1e-11)


def test_conditions_of_stored_links(grid):
    case = Case(grid)
    for gauge, entry in ((name, gauges.GAUGES[name]) for name in GAUGES):
        source = case.source if gauge in gauges.gauges_with("alpha") else None
        value, theta = entry().condition(case.links, source, Geometry(case.lattice.extents))
        functional = reference.value(gauge, case.u, case.s)
        assert value * case.lattice.volume == pytest.approx(functional, rel=1e-13)
        expected = (
            reference.slice_thetas(case.u).max() if entry.by_slice else case.theta(gauge, case.u)
        )
        assert theta == pytest.approx(expected, rel=1e-13)


def test_h_u_is_linear_in_g_at_one_site():
    case, site = Case(None), (1, 2, 3, 0)
    weight = reference.x_h(case.rotated, case.s)[site]
    before, _ = case.evaluate("driven", case.g)
    for rotation in reference.random_transform((1, 1, 1, 3), seed=4)[:, 0, 0, 0]:
        g = case.g.copy()
        g[site] = rotation @ g[site]
        change = 2 * reference.trace((rotation - reference.UNIT) @ weight).real
        assert case.evaluate("driven", g)[0].value - before.value == pytest.approx(change, abs=1e-8)


def test_delta_h_ignores_a_constant_added_to_lambda():
    case = Case(None)
    before, gradient = case.evaluate("driven", case.g)
    add_constant(case.source, np.linspace(-1, 2, 8))
    after, shifted = case.evaluate("driven", case.g)
    assert after.value != pytest.approx(before.value)
    assert after.theta == pytest.approx(before.theta, rel=1e-13)
    np.testing.assert_allclose(shifted, gradient, atol=1e-5)
