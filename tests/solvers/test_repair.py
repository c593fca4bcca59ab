"""Boxes cut from the lattice, and the repair of a spot that has no root on its branch."""

import numpy as np
import pytest

import reference
from helpers import RANKS, algebra_matrices, group_field, group_matrices
from lqcd_mpi.gauges.rxi import RxiFunctional
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.lattice.geometry import lattice_of
from lqcd_mpi.lattice.links import anti_hermitian, links_from_block
from lqcd_mpi.lattice.patch import Patch
from lqcd_mpi.lattice.streams import key_for
from lqcd_mpi.solvers.roots import multipliers, thermostat
from lqcd_mpi.solvers.roots.multipliers import Multipliers, push_to_root
from lqcd_mpi.solvers.roots.repair import repair
from lqcd_mpi.solvers.vectors import zero_vector

pytestmark = pytest.mark.any_ranks
EXTENTS = (8, 4, 4, 12)


def test_a_box_across_the_boundary_has_the_residual_of_the_lattice(grid):
    lattice = lattice_of(EXTENTS, RANKS, grid)
    u, g = reference.random_links(EXTENTS), reference.random_transform(EXTENTS, seed=2)
    source, transform = draw_lambda(lattice, 1.5, 0, "test"), group_field(lattice, g)
    expected = reference.bracket(reference.x_f(reference.rotate(u, g)))
    expected -= 2 * algebra_matrices(source)

    patch = Patch(lattice, (7, 0, 2, 1), 6)
    box = np.ix_(np.arange(-2, 4), np.arange(4), np.arange(-2, 2), np.arange(4, 10) % 8)
    equations = RxiFunctional(links_from_block(lattice, u[lattice.box]), source, 1.5)
    residual = zero_vector(patch.box)
    inside, cut = equations.on_patch(patch, transform)
    inside.residual(cut, residual)
    inside = np.s_[1:, 1:, 1:, 1:]
    np.testing.assert_allclose(algebra_matrices(residual)[inside], expected[box][inside], atol=2e-6)

    other = reference.random_transform(patch.box.extents, seed=3)
    patch.paste(transform, patch.values_of(group_field(patch.box, other)))
    g[box] = other
    np.testing.assert_allclose(group_matrices(transform), g, atol=1e-14)


class Solved:
    """Links that meet their own source at G = 1, and multipliers with a peak at the origin."""

    def __init__(self, grid, background):
        self.lattice = lattice = lattice_of((8, 8, 8, 8), RANKS, grid)
        rng = np.random.default_rng(1)
        self.u = reference.exp(0.3 * reference.random_algebra(rng, (8, 8, 8, 8, 4)))
        self.source = reference.bracket(reference.x_f(self.u)) / 2
        self.unit = reference.unit_links(lattice.extents)[..., 0, :, :]
        four_times = np.stack([self.source[lattice.box] / 1j] * 4, axis=4)
        hermitian = links_from_block(lattice, four_times)[0]
        links = links_from_block(lattice, self.u[lattice.box])
        self.equations = RxiFunctional(links, anti_hermitian(hermitian), 1.0)
        self.transform, self.peak = group_field(lattice, self.unit), zero_vector(lattice)
        at_origin = np.all([lattice.layout.coordinates(mu) == 0 for mu in range(4)], axis=0)
        self.peak.body[:, 0] = np.where(at_origin, 1, background)

    def repair(self):
        return list(repair(self.equations, self.transform, self.peak, key_for("test")))


def test_a_pointlike_spot_is_moved_to_another_root_and_nothing_else_moves(grid):
    case = Solved(grid, background=0)
    ((evaluations, repaired),) = case.repair()
    assert repaired
    assert evaluations > 1
    g = group_matrices(case.transform)
    moved = np.sqrt(reference.norm2(g - case.unit))
    inside = np.ix_(*[np.arange(-2, 3)] * 4)
    assert moved[0, 0, 0, 0] > 0.7
    residual = reference.bracket(reference.x_f(reference.rotate(case.u, g))) - 2 * case.source
    assert reference.norm2(residual)[inside].sum() < 2e-8
    moved[inside] = 0
    assert moved.max() < 1e-6


def test_a_broad_spot_whose_box_has_a_root_is_left_alone():
    case = Solved(None, background=0.2)
    assert case.repair() == [(1, False)]
    np.testing.assert_array_equal(group_matrices(case.transform), case.unit)


@pytest.mark.parametrize("repaired", [False, True])
def test_the_lattice_is_heated_only_if_no_spot_is_freed(monkeypatch, repaired):
    case, memory, readings = Solved(None, background=0), Multipliers(), []
    monkeypatch.setattr(thermostat.Thermostat, "is_stuck", lambda self, _: not readings)
    monkeypatch.setattr(multipliers, "_LEAST_VOLUME_TO_REPAIR", 0)
    monkeypatch.setattr(multipliers, "repair", lambda *_: iter([(7, repaired)]))

    def monitor(reading, _transform):
        readings.append(reading)
        return len(readings) < 9

    start = group_field(case.lattice, reference.random_transform(case.lattice.extents))
    push_to_root(case.equations, start, 1e-14, monitor, memory)
    assert memory.thermostat.hot != repaired
    assert readings[0] == readings[7] != readings[8]
