"""Links that have drifted from SU(3), or were never in it."""

import json

import numpy as np
import pytest

import reference
from helpers import put, run_here, stored, warned, whole
from lqcd_mpi import InputError, fix, load, measure, save
from reference_smearing import polar
from writers import nersc

pytestmark = pytest.mark.any_ranks
U = reference.random_links((4, 4, 4, 8))
NOISE = np.random.default_rng(1).normal(size=(*U.shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("is_open", [False, True])
def test_drift_is_projected_away_with_a_warning(shared_path, is_open):
    links = U.copy()
    links[-1, ..., 3, :, :] *= not is_open
    drifted = load(put(shared_path, nersc(links * (1 + 5e-5))))
    with warned("drifted 8.7e-05"):
        result = fix(drifted, "landau").configuration
    rotated = reference.rotate(links, whole(result, "transform"))
    np.testing.assert_allclose(whole(result), rotated, atol=1e-13)


@pytest.mark.parametrize("links", [0.8 * U + 0.03 * NOISE, 1e3 * NOISE, U * [1, 1e-3, 1e-4]])
def test_smeared_links_are_refused_unless_they_are_to_be_projected(shared_path, links):
    path = put(shared_path, nersc(links, PLAQUETTE=None, LINK_TRACE=None))
    with pytest.raises(InputError, match=r"probably smeared.*convert --project.*info --no-verify"):
        load(path)
    with warned("probably smeared"):
        assert run_here("info", path, "--no-verify") == 0
    with warned("probably smeared"), pytest.raises(InputError, match="convert --project"):
        fix(load(path, verify=False), "landau")
    with warned("polar factors"):
        assert run_here("convert", path, "--project", "-o", shared_path / "out.h5") == 0
    result = stored(shared_path / "out.h5")
    np.testing.assert_allclose(result["links"], polar(links), atol=1e-10)
    assert reference.su3_error(result["links"]) < 1e-14
    assert [step["name"] for step in json.loads(result["provenance"])["steps"]] == ["project"]
    with warned("polar factors"):
        np.testing.assert_allclose(whole(load(path, project=True)), result["links"], atol=1e-14)


def test_projected_links_do_not_pool_with_thin_ones(shared_path):
    with warned("polar factors"):
        smeared = load(put(shared_path, nersc(0.8 * U + 0.03 * NOISE)), project=True)
    save(fix(smeared, "landau").configuration, shared_path / "smeared.h5")
    thin = fix(load(put(shared_path, nersc(U))), "landau").configuration
    with pytest.raises(InputError, match="mixes earlier steps: project,method=polar here, none in"):
        measure([thin, load(shared_path / "smeared.h5")])


def test_links_with_no_inverse_get_no_advice_to_project(shared_path):
    links = U.copy()
    links[3, 2, 1, 0, 2, 2] = links[3, 2, 1, 0, 2, 0]
    path = put(shared_path, nersc(links))
    for project in (False, True):
        with pytest.raises(InputError, match=r"some have no inverse \(info"):
            load(path, project=project)
