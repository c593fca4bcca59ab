"""The repair of spots where the multipliers have piled up."""

import numpy as np
import pytest

import reference
from helpers import RANKS, algebra_matrices, group_field, group_matrices, links_from_block
from lqcd_mpi.gauges.rxi import RxiFunctional
from lqcd_mpi.gauges.source import draw_lambda
from lqcd_mpi.lattice import ALGEBRA, Field
from lqcd_mpi.lattice.distributed import lattice_of
from lqcd_mpi.lattice.streams import key_for
from lqcd_mpi.solvers.roots import repair
from lqcd_mpi.solvers.roots.flips import flips
from lqcd_mpi.solvers.roots.repair import clear, flip, stalled_spots, trapped_spots
from lqcd_mpi.solvers.vectors import zero_vector

pytestmark = pytest.mark.any_ranks
EXTENTS = (8, 4, 4, 12)
SPOTS = {(0, 0, 0, 0): 30, (4, 2, 1, 7): 20}


def marked(lattice, heights):
    marks = zero_vector(lattice).to_host()
    for site, height in heights.items():
        is_there = np.all([lattice.layout.coordinates(mu) == site[mu] for mu in range(4)], axis=0)
        marks[:, 0][is_there] = height
    return Field.from_host(lattice, ALGEBRA, marks)


def sites_where(is_so):
    return {tuple(site) for site in np.argwhere(is_so)[:, ::-1].tolist()}


def turned(turn):
    return sites_where(reference.norm2(turn - reference.UNIT) > 1e-20)


class Repaired:
    """Smooth links, before and after a flip at each of the `SPOTS`."""

    def __init__(self, grid, key="test", weights=(1.0,) * 4):
        lattice, self.weights = lattice_of(EXTENTS, RANKS, grid), np.array(weights)[:, None, None]
        u = reference.random_links(EXTENTS)
        g = reference.dagger(reference.random_transform(EXTENTS))
        links, source = links_from_block(lattice, u[lattice.box]), draw_lambda(lattice, 1, 0, "")
        equations, transform = RxiFunctional(links, source, 1, weights), group_field(lattice, g)
        marks = marked(lattice, SPOTS)
        equations.linearise(transform, zero_vector(lattice))
        flip(trapped_spots(marks), transform, equations, marks, key_for(key))
        self.sites = turned(group_matrices(transform) @ reference.dagger(g))
        self.before, self.after = (reference.rotate(u, h) for h in (g, group_matrices(transform)))
        self.dual = reference.filtered(algebra_matrices(marks), reference.inverse)

    def change_of_residual(self):
        return reference.bracket(reference.x_f((self.after - self.before) * self.weights))

    def gain(self):
        return -np.vdot(self.dual, self.change_of_residual()).real


@pytest.mark.parametrize("weights", [(1.0,) * 4, (1.0, 1.0, 1.0, 2.0)])
def test_one_site_of_each_spot_flips_to_another_root_of_its_own(grid, weights):
    repaired = Repaired(grid, weights=weights)
    offsets = np.array(sorted(repaired.sites))[:, None] - list(SPOTS)
    distances = np.linalg.norm(np.minimum(offsets % EXTENTS, -offsets % EXTENTS), axis=-1)
    assert len(repaired.sites) == 2 and (distances.min(axis=0) < 2.3).all()
    change = reference.norm2(repaired.change_of_residual())
    assert max(change[site[::-1]] for site in repaired.sites) < 0.05**2 < 10 < change.sum()


def test_the_flip_is_the_one_that_lowers_the_product_most_on_any_ranks(grid, monkeypatch):
    noise = repair._NOISE
    monkeypatch.setattr(repair, "_NOISE", 0)
    best = Repaired(grid)
    assert best.sites == Repaired(None).sites
    monkeypatch.setattr(repair, "_NOISE", 5 * noise)
    others = [Repaired(grid, key) for key in "abcd"]
    assert all(0 < other.gain() < best.gain() for other in others if other.sites != best.sites)
    assert len({frozenset(other.sites) for other in others}) > 2


def test_unit_links_have_no_stiff_flip():
    assert not flips(8 * reference.UNIT[None] + 0j)[1].any()


def test_a_spot_is_one_across_ranks_and_low_peaks_are_left_alone(grid):
    flanks, low_peak = {(7, 0, 0, 11): 3, (3, 1, 1, 6): 19}, {(4, 0, 3, 3): 4}
    multipliers = marked(lattice_of(EXTENTS, RANKS, grid), SPOTS | flanks | low_peak)
    spots = trapped_spots(multipliers)
    np.testing.assert_array_equal(spots, list(SPOTS))
    clear(spots, multipliers)
    assert sites_where(reference.norm2(algebra_matrices(multipliers)) > 0) == set(low_peak)


def test_the_worst_spot_can_be_repaired_however_low(grid):
    residual = marked(lattice_of(EXTENTS, RANKS, grid), {(1, 1, 1, 1): 9e-5, (5, 3, 3, 8): 1e-4})
    np.testing.assert_array_equal(stalled_spots(residual), [(5, 3, 3, 8)])


@pytest.mark.parametrize(("heights", "count"), [((10, 6, 4, 4), 2), ((10, 9, 8, 7), 3)])
def test_a_large_lattice_that_stalls_has_its_few_high_peaks_repaired(heights, count):
    sites = [(1, 2, 3, 40), (15, 0, 9, 0), (8, 8, 8, 20), (4, 12, 0, 30)]
    lattice = lattice_of((16, 16, 16, 48), RANKS, None)
    residual = marked(lattice, {site: 1e-3 * h for site, h in zip(sites, heights, strict=True)})
    np.testing.assert_array_equal(stalled_spots(residual), sites[:count])


def test_multipliers_that_are_high_everywhere_mark_no_spots():
    everywhere = dict.fromkeys(np.ndindex(4, 4, 4, 2), 20)
    assert not len(trapped_spots(marked(lattice_of(EXTENTS, RANKS, None), everywhere)))
