"""The modes that conjugate gradients keep, on links so rough that M is indefinite."""

import numpy as np
import pytest

import reference
from helpers import RANKS, algebra_matrices, links_from_block
from lqcd_mpi.gauges.rxi import RxiFunctional
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.lattice.distributed import lattice_of
from lqcd_mpi.lattice.links import unit_field
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.solvers.linear.least_squares import LeastSquares, Smoothed
from lqcd_mpi.solvers.linear.soft_modes import MODES, SoftModes
from lqcd_mpi.solvers.vectors import combine, zero_vector

EXTENTS = (4, 4, 4, 4)
LINKS = reference.exp(0.7 * reference.random_algebra(np.random.default_rng(1), (*EXTENTS, 4)))
M = reference.faddeev_popov(LINKS)


def vector(field):
    return np.einsum("aij,...ij->...a", reference.generators().conj(), algebra_matrices(field)).real


def image(field):
    return (2 * M @ vector(field).ravel()).reshape(*EXTENTS, 8)


def weighted_product(left, right):
    return np.vdot(left, reference.filtered(right[..., None], reference.inverse)).real


def soft_modes():
    lattice = lattice_of(EXTENTS, RANKS)
    links, source = links_from_block(lattice, LINKS[lattice.box]), draw_lambda(lattice, 1, 0, "")
    equations, residual = RxiFunctional(links, source, 1), zero_vector(lattice)
    equations.linearise(unit_field(lattice), residual)
    fields = [zero_vector(lattice) for _ in range(1 + MODES)]
    modes = SoftModes(equations, Smoothed(equations, equations.smoother()), fields)
    return equations, residual, fields, modes


@pytest.mark.any_ranks
def test_the_softest_of_all_combinations_are_kept():
    equations, _, fields, modes = soft_modes()
    for n, field in enumerate(fields):
        field.assign(gaussian_algebra(equations.lattice, key_for(n)))

    def grams():
        rows, images = np.array([vector(f).ravel() for f in fields]), list(map(image, fields))
        return np.array([[weighted_product(a, b) for a in images] for b in images]), rows @ rows.T

    softness = np.sort(np.linalg.eigvals(np.linalg.solve(*grams())).real)[1:]
    modes.learn()
    stiffness, lengths = grams()
    np.testing.assert_allclose(4 * stiffness, np.diag([0, *[1] * MODES]), atol=1e-5)
    np.testing.assert_allclose(4 * lengths, np.diag([0, *softness]), atol=1e-5 * softness[-1])


def test_no_steps_teach_nothing():
    _, _, fields, modes = soft_modes()
    modes.learn()
    assert not any(field.to_host().any() for field in fields)


def test_gradients_that_start_afresh_get_much_further_with_them():
    def left_over(learns):
        equations, residual, _, modes = soft_modes()
        change = zero_vector(equations.lattice)
        for _ in range(12):
            step = LeastSquares(equations, modes, residual, change).run(100)
            equations.bind(step, change, step)()
            combine(residual, [residual, change], [1, -1])
            if learns:
                modes.follow(step)
                modes.learn()
        return np.linalg.norm(residual.to_host())

    assert left_over(True) < left_over(False) / 30
