"""The ghost in R_xi gauge has no variance, and its mean and error must hold all the same."""

import json

import numpy as np
import pytest

from lqcd_mpi import InputError, Measurement, load_results
from lqcd_mpi.analysis.outliers import winsorised


def measured(samples, gauge="rxi", alpha=1.0):
    count, axes = len(samples), {"momenta": np.array([[1, 0, 0, 0]]), "p2": np.array([2.0])}
    gluon = dict.fromkeys(["transverse", "longitudinal"], np.full((count, 1), 3.0))
    return Measurement(
        **{"gauge": gauge, "alpha": alpha, "beta": 6.0, "g2": 1.0, "lattice": (4, 4, 4, 4)},
        **{"names": list(map(str, range(count))), "chains": [list(range(count))], "bin_size": 1},
        **{"spacing": None, "renormalise": None},
        samples={"ghost": samples[:, None], "ghost_residual": np.zeros((count, 1)), **gluon},
        axes={"ghost": axes, "propagator": axes},
    )


def test_the_error_holds_where_a_plain_mean_does_not_converge():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(100, 4000)) + 0.3 * rng.standard_cauchy((100, 4000))
    tamed = winsorised(samples)
    pulls = tamed.mean(axis=0) / tamed.std(axis=0, ddof=1) * 10
    assert pulls.std() == pytest.approx(1, abs=0.05)
    assert tamed.mean(axis=0).std() < 0.2 < 1 < samples.mean(axis=0).std()


def test_only_an_indefinite_operator_has_its_outliers_moved(tmp_path):
    samples = np.append(np.linspace(0.9, 1.1, 19), -300)
    found = measured(samples)
    assert abs(found.mean("ghost") - 1) < found.error("ghost") < 0.05
    np.testing.assert_allclose(found.mean("ghost.dressing"), 2 * found.mean("ghost"))
    (tmp_path / "r.json").write_text(json.dumps({"ensembles": [entry := found.to_dict()]}))
    assert (entry["ghost"]["outliers"], entry["ghost"]["samples"][-1]) == ([1], [-300])
    assert entry["ghost"]["mean"] == found.mean("ghost").tolist()
    assert load_results(tmp_path / "r.json")[0].to_dict() == entry
    for definite in measured(samples, alpha=0.0), measured(samples, "curci-ferrari"):
        assert definite.mean("ghost") == pytest.approx(samples.mean())


def test_names_of_results():
    found = measured(np.ones(3))
    assert (found.mean("dressing"), found.error_jackknife("propagator.dressing")) == (6, 0)
    with pytest.raises(InputError, match=r"^'gost' has not been measured; there are transverse"):
        found.mean("gost")
    with pytest.raises(InputError, match="give measure a spacing"):
        found.physical  # noqa: B018
