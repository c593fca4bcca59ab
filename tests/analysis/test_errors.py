"""Errors on Markov chains: their order, their bins, and the autocorrelation time."""

import functools
from types import SimpleNamespace

import numpy as np
import pyerrors
import pytest

from helpers import SMALL, results, run_here, warned
from lqcd_mpi import Configuration, fix, generate, load_results, measure, save
from lqcd_mpi.analysis.chains import arrangements_of
from lqcd_mpi.analysis.jackknife import Resampling, chain_too_short
from lqcd_mpi.fields import Provenance


def estimate(samples, bin_size, chains=(), function=lambda mean: mean):
    resampling = Resampling({"x": samples}, bin_size, chains)
    return resampling.of(lambda left_out: function(resampling.means(left_out)["x"]))


def chain(tau, count, points, seed=0):
    """Of mean 0, with an exponential autocorrelation whose integral is tau."""
    rho, values = (
        (2 * tau - 1) / (2 * tau + 1),
        np.random.default_rng(seed).normal(size=(count, points)),
    )
    for n in range(1, count):
        values[n] = rho * values[n - 1] + (1 - rho**2) ** 0.5 * values[n]
    return values


@pytest.mark.parametrize(("tau", "count"), [(0.5, 100), (2, 200), (4, 1000), (10, 2000)])
def test_the_error_covers_the_truth(tau, count):
    found = estimate(chain(tau, count, 1000), 1)
    assert 0.60 < np.mean(abs(found.mean) < found.error) < 0.75
    assert found.tau_int.mean() == pytest.approx(tau, rel=0.2)
    assert (np.mean(abs(found.mean) < found.error_jackknife) < 0.45) == (tau > 1)


@pytest.mark.parametrize("positions", [range(100, 3100, 10), [n for n in range(400) if n % 4 != 2]])
def test_against_pyerrors_with_gaps_and_for_a_function(positions):
    samples = {"x": 5 + chain(3, 300, 4)}
    plain, ratio = (
        estimate(samples["x"], 7, [positions]),
        estimate(samples["x"], 7, [positions], lambda mean: mean[0] / mean[1]),
    )
    theirs = [pyerrors.Obs([x], ["e"], idl=[list(positions)]) for x in samples["x"].T]
    for one in (*theirs, quotient := theirs[0] / theirs[1]):
        one.gamma_method()
    np.testing.assert_allclose(
        plain.error_autocorrelated, [one.dvalue for one in theirs], rtol=1e-10
    )
    np.testing.assert_allclose(plain.tau_int, [one.e_tauint["e"] for one in theirs], rtol=1e-10)
    assert ratio.error_autocorrelated == pytest.approx(quotient.dvalue, rel=1e-3)


def test_neither_bins_nor_lags_span_two_chains():
    samples, chains = {"x": np.repeat([1.0, 2, 4], [3, 2, 3])}, [range(3), range(2), range(3)]
    left_out = [(19 - 3) / 5, (19 - 4) / 6, (19 - 12) / 5]
    assert estimate(samples["x"], 2, chains).error_jackknife == pytest.approx(
        np.std(left_out) * 2**0.5
    )
    apart = estimate(chain(5, 200, 1), 1, [[0]] * 200)
    assert apart.error_autocorrelated == pytest.approx(apart.error_jackknife, rel=0.01)


def test_the_warning_comes_when_it_should_and_not_by_chance():
    def doubt(tau, count, seed=0):
        return chain_too_short({"x": chain(tau, count, 300, seed)}, [range(count)])

    assert not any(doubt(0.5, count, seed) for count in (12, 30, 200) for seed in range(30))
    assert "there are 30" in doubt(2, 30)
    assert doubt(2, 1000) is None


def test_two_bins_never_lower_the_error():
    each = (estimate(chain(3, 60, 200), size) for size in (1, 30, 60))
    single, two, one = each
    assert (two.error >= single.error).all() and (two.error_jackknife < single.error).any()
    assert one.error_jackknife is None and (one.error == single.error).all()


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("lat.100 lat.1000 lat.200", [[(100, 0), (200, 2), (1000, 1)]]),
        ("a_lat.20 b_lat.10 a_lat.10 b_lat.20", [[(10, 2), (20, 0)], [(10, 1), (20, 3)]]),
        ("r1/u.5 r2/u.5 r1/u.6 r2/u.7", [[(5, 0), (6, 2)], [(5, 1), (7, 3)]]),
        ("l32_20_seed7 l32_10_seed7", [[(10, 1), (20, 0)]]),
        ("cold hot warm1", [[(0, 0), (1, 1), (2, 2)]]),
        ("e_r0n0 e_r1n0 e_r2n0 e_r0n1 e_r1n1", [[(0, 0), (1, 3)], [(0, 1), (1, 4)], [(0, 2)]]),
        ("1/u5 2/u5 3/u5 1/u6", [[(5, 0), (6, 3)], [(5, 1)], [(5, 2)]]),
        ("u2_t20 u1_t10 u3_t30", [[(10, 1), (20, 0), (30, 2)]]),
        ("u.01 u.1 u.2", [[(0, 0), (1, 1), (2, 2)]]),
    ],
)
def test_chains_from_names(paths, expected):
    members = [
        SimpleNamespace(subject=p, name=p.split("/")[-1], provenance=Provenance())
        for p in paths.split()
    ]
    assert arrangements_of(members) == [expected]


def test_our_own_chains_are_known_whatever_the_names_and_go_to_pyerrors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    each = (
        c
        for seed in (1, 2)
        for c in generate(SMALL, 6.0, 5, seed=seed, thermalise=20, separation=10)
    )
    for name, configuration in zip("dgaejbichf", each, strict=True):
        save(fix(configuration, "landau").configuration, f"fixed/{name}.h5")
    assert run_here("measure", "fixed", "--bin-size", 3) == 0
    assert ("".join(results()["names"]), results()["chains"]) == (
        "dgaejbichf",
        [[20, 30, 40, 50, 60]] * 2,
    )
    (found,) = load_results("results.json")
    means = found.samples["AiAi"].reshape(2, 5, -1).mean(axis=1)
    np.testing.assert_allclose(results()["AiAi"]["error_jackknife"], abs(means[0] - means[1]) / 2)
    np.testing.assert_allclose(found.tau_int("AiAi"), results()["AiAi"]["tau_int"])
    observable = found.to_pyerrors("transverse")[3]
    assert observable.value == pytest.approx(found.mean("transverse")[3])
    assert (observable.names, list(observable.idl["ensemble|r1"])) == (
        ["ensemble|r0", "ensemble|r1"],
        [20, 30, 40, 50, 60],
    )


@functools.cache
def closely_spaced():
    fields = generate(SMALL, 6.0, 60, seed=3, thermalise=30, separation=1, overrelax=0)
    return [fix(c, "landau", tol=1e-8).configuration.to_numpy() for c in fields]


def measured_as(name_of):
    named = (Configuration.from_numpy(u, name=name_of(n)) for n, u in enumerate(closely_spaced()))
    return measure(named)


def test_the_error_allows_for_a_closely_spaced_chain_even_with_one_file_off_the_spacing():
    with warned("autocorrelated.*`error` allows for that"):
        regular = measured_as(lambda n: f"lat.{10 * n}")
        one_off = measured_as(lambda n: f"lat.{min(10 * n, 581)}")
    assert (regular.error("AiAi") > 1.3 * regular.error_jackknife("AiAi")).all()
    assert regular.to_dict()["AiAi"]["error"] == regular.error("AiAi").tolist()
    np.testing.assert_array_equal(one_off.error("AiAi"), regular.error("AiAi"))
    (theirs := one_off.to_pyerrors("AiAi")[0]).gamma_method()
    assert theirs.dvalue == pytest.approx(regular.error("AiAi")[0])


@pytest.mark.filterwarnings("ignore:.*autocorrelated")
def test_many_short_streams_are_told_from_their_positions():
    lettered = measured_as(lambda n: f"ens_{chr(97 + n // 6)}n{n % 6}")
    numbered = measured_as(lambda n: f"ens_r{n // 6}n{n % 6}")
    with warned("names are ambiguous.* 10 chain.*ens_0_0, ens_0_1"):
        unmarked = measured_as(lambda n: f"ens_{n // 6}_{n % 6}")
    for other in (numbered, unmarked):
        np.testing.assert_array_equal(other.error("AiAi"), lettered.error("AiAi"))
