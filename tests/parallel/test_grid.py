import pytest

from lqcd_mpi import InputError
from lqcd_mpi.parallel.grid import choose_grid, require_even


@pytest.mark.parametrize(
    ("extents", "size", "expected"),
    [
        ((8, 8, 8, 8), 2, (1, 1, 1, 2)),
        ((32, 8, 8, 8), 4, (4, 1, 1, 1)),
        ((4, 4, 4, 4), 16, (2, 2, 2, 2)),
        ((4, 6, 4, 4), 3, (1, 3, 1, 1)),
    ],
)
def test_the_grid_has_the_least_surface(extents, size, expected):
    assert choose_grid(extents, size) == expected


@pytest.mark.parametrize(
    ("size", "wanted", "message"),
    [
        (3, None, "counts that can: 1, 2, 4, 8, 16$"),
        (32, None, "32 ranks cannot divide"),
        (4, (1, 1, 1, 2), "has 2 ranks"),
        (4, (1, 1, 1, 4), "at least 2 sites"),
    ],
)
def test_ranks_that_do_not_fit_are_refused(size, wanted, message):
    with pytest.raises(InputError, match=message):
        choose_grid((4, 4, 4, 4), size, wanted)


@pytest.mark.parametrize("extents", [(4, 4, 4, 5), (4, 4, 4), (0, 4, 4, 4), (4, 4, 4, 2**20)])
def test_bad_extents_are_refused(extents):
    with pytest.raises(InputError, match="extent"):
        require_even(extents)
