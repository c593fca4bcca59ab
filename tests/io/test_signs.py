"""Links into which a quark code has folded its signs."""

import numpy as np
import pytest

import reference
from helpers import RANKS, SMALL, put, stored, unwrap, whole
from lqcd_mpi import InputError, InputWarning, fix, load, measure
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.writing import write
from writers import milc, nersc

U = reference.random_links(SMALL)
T, Z, Y, X = np.indices(SMALL[::-1])
STAGGERED = (-1) ** np.stack([0 * X, X, X + Y, X + Y + Z], axis=-1)
TIME_FIRST = (-1) ** np.stack([T, T + X, T + X + Y, 0 * T], axis=-1)


def antiperiodic(mu, last):
    return np.where(last[..., None] & (np.arange(4) == mu), -1, 1)


SIGNS = [
    ("antiperiodic in t", antiperiodic(3, T == 7)),
    ("antiperiodic in t", antiperiodic(3, T == 0)),
    ("antiperiodic in y, t", antiperiodic(3, T == 7) * antiperiodic(1, Y == 3)),
    ("staggered phases", STAGGERED),
    ("staggered phases and antiperiodic in t", TIME_FIRST * antiperiodic(3, T == 7)),
]


@pytest.mark.any_ranks
@pytest.mark.filterwarnings("ignore:.*removing the signs")
@pytest.mark.parametrize(("name", "signs"), SIGNS)
def test_signs_are_named_kept_on_loading_and_removed_on_fixing(shared_path, name, signs):
    signed = U * signs[..., None, None]
    configuration = load(put(shared_path, nersc(signed)))
    assert unwrap(configuration).survey.signs == name
    fixed = fix(configuration, "landau").configuration
    np.testing.assert_array_equal(whole(configuration), signed)
    expected = reference.rotate(U, whole(fixed, "transform"))
    np.testing.assert_allclose(whole(fixed), expected, atol=1e-13)


@pytest.mark.parametrize("case", [0, 3, 4])
def test_in_two_rows_only_the_header_shows_them(tmp_path, case):
    path = put(tmp_path, nersc(U * SIGNS[case][1][..., None, None], rows=2))
    with pytest.warns(InputWarning, match=f"removing the signs.*{SIGNS[case][0]}"):
        np.testing.assert_allclose(load(path, project=True).to_numpy(), U, atol=1e-14)


@pytest.mark.any_ranks
@pytest.mark.filterwarnings("ignore:.*removing the signs")
@pytest.mark.parametrize(("case", "rows"), [(2, 3), (4, 3), (4, 2)])
def test_a_stream_finds_and_removes_them_too(shared_path, thin_windows, case, rows):
    name, signs = SIGNS[case]
    file = Reader(RANKS).open(put(shared_path, nersc(U * signs[..., None, None], rows=rows)))
    assert file.survey.signs == name
    write(file.stream(project=True), shared_path / "clean.h5")
    np.testing.assert_allclose(stored(shared_path / "clean.h5")["links"], U, atol=1e-14)


def test_measure_removes_them_and_says_so(tmp_path):
    clean = fix(load(put(tmp_path, nersc(U))), "landau").configuration
    path = put(tmp_path, nersc(clean.to_numpy() * STAGGERED[..., None, None]))
    with pytest.warns(InputWarning, match="removing the signs"):
        np.testing.assert_allclose(measure(load(path)).mean("AiAi"), measure(clean).mean("AiAi"))


def test_one_negated_link_is_damage(tmp_path):
    damaged = U.copy()
    damaged[1, 2, 3, 0, 2] *= -1
    with pytest.raises(InputError, match="outside SU"):
        load(put(tmp_path, milc(damaged)))
