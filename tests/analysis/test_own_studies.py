"""A user's own observables, functions of means, paired ratios, and cuts that cost nothing."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import lqcd_mpi
import reference
from helpers import RANKS, SMALL, listed, run_here, whole
from lqcd_mpi import Configuration, InputError, fix, generate, load_results, measure, smear
from lqcd_mpi.analysis.nearby import Nearby
from lqcd_mpi.observables.observer import Observer

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks]
UNITS = {"spacing": "0.1fm", "renormalise": "3GeV"}


@pytest.fixture(scope="module")
def chain():
    return list(generate(SMALL, 6.0, 6, seed=3, thermalise=20, separation=5))


@pytest.fixture(scope="module")
def landau(chain):
    return [fix(one, "landau").configuration for one in chain]


def condensate(configuration):
    a = configuration.to_numpy("A")
    return configuration.mean(np.einsum("...ij,...ji", a, a).real)


def link_trace(configuration):
    return configuration.link_trace


def by_hand(function, *samples):
    """The jackknife error of a function of the samples' means."""
    count = len(samples[0])
    each = [function(*(np.delete(x, n, 0).mean(0) for x in samples)) for n in range(count)]
    return np.sqrt((count - 1) * np.var(each, axis=0))


def test_a_function_is_an_observable(landau, shared_path):
    def table(configuration):
        return np.outer([1, 2], condensate(configuration))

    found = measure(landau, also=[condensate, "spatial-lines", link_trace, table], spacing="0.1fm")
    a = np.array([reference.bracket(whole(one)) / 2j for one in landau])
    expected = np.einsum("ctzyxmij,ctzyxmji->cm", a, a).real / np.prod(SMALL)
    np.testing.assert_allclose(found.samples["condensate"], expected, rtol=1e-12)
    np.testing.assert_allclose(found.error_jackknife("condensate"), by_hand(lambda x: x, expected))
    assert found.mean("link_trace").shape == () and found.tau_int("table").shape == (2, 4)
    path = shared_path / "new" / "own.json"
    lqcd_mpi.save_results({"=mine": found}, path, plot=shared_path / "figures")
    assert {"condensate.png", "link_trace.pdf", "table.png"} <= {*listed(shared_path / "figures")}
    (loaded,) = load_results(path)
    assert loaded.to_dict()["table"] == found.to_dict()["table"]
    (row,) = csv.DictReader((path.parent / "own_link_trace.csv").read_text().splitlines())
    assert (row["ensemble"], float(row["link_trace"])) == ("'=mine", found.mean("link_trace"))
    with pytest.raises(InputError, match="exists"):
        lqcd_mpi.save_results(found, path)
    assert lqcd_mpi.plot(found, "condensate")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="nothing has been measured for the figure ghost"):
        lqcd_mpi.plot(found, "ghost")


def test_a_function_sees_the_smeared_links(landau):
    found = measure(landau[0], also=link_trace, smear="stout,steps=2")
    assert found.mean("link_trace") == smear(landau[0], "stout", steps=2).link_trace


def named(name, function):
    function.__name__ = name
    return function


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda c: 1, "needs a name"),
        (named("dressing", lambda c: 1), "the name dressing is in use"),
        (named("beta", lambda c: 1), "the name beta is in use"),
        (named("f", lambda c: 1j), "f: it is complex"),
        (named("f", lambda c: None), "f: it must give a number"),
        (named("f", lambda c: np.nan), "f: it is not finite"),
        (named("f", lambda c: np.ones(int(c.name[-1]))), "f gives several shapes"),
        (named("f", lambda c: c.mean(np.ones(3))), "the shape must begin with"),
        *[(named("f", lambda c: c.to_numpy().real.mean()), "differs between the ranks")]
        * (RANKS.size > 1),
    ],
)
def test_functions_that_will_not_do(landau, function, cause):
    with pytest.raises(InputError, match=cause):
        measure(landau[:2], also=[function])


def test_any_function_of_the_means_is_resampled(landau):
    found = measure(landau)
    estimate = found.estimate(lambda mean: np.log(mean("AiAi")[1] * mean("dressing")[1:]))
    samples = found.samples["AiAi"][:, 1], (found.samples["transverse"] * found.p2)[:, 1:]
    np.testing.assert_allclose(
        estimate.error_jackknife, by_hand(lambda x, y: np.log(x * y), *samples)
    )
    assert (
        isinstance(estimate, lqcd_mpi.Estimate)
        and (estimate.error >= estimate.error_jackknife).all()
    )


def test_the_choice_of_solution_is_in_the_error_of_the_transverse_gluon(chain, landau):
    scan = measure((fix(one, "rxi", alpha=0.3).configuration for one in chain), **UNITS)
    plain, share = measure(landau), 0.025 * 0.3 / (1 + 1.5 * scan.p2) ** 2
    for found, name in (
        (scan, "transverse"),
        (scan, "dressing"),
        (scan.relative_to(plain), "transverse"),
    ):
        statistical = np.maximum(found.error_jackknife(name), found.error_autocorrelated(name))
        np.testing.assert_allclose(found.error_systematic(name), share * found.mean(name))
        np.testing.assert_allclose(
            found.error(name), np.hypot(statistical, share * found.mean(name))
        )
    assert np.array(scan.physical["propagator"]["transverse"]["error_systematic"])[0] > 0
    assert scan.error_systematic("longitudinal") is None
    assert plain.error_systematic("transverse") is None


def test_paired_ratios(chain, landau):
    # Other names, in another order, from a code that rounds to 32 bits.
    foreign = [
        Configuration.from_numpy(whole(landau[n]).astype(np.complex64), beta=6.0, name=name)
        for n, name in zip([2, 0, 1, 5, 4, 3], "abcdef", strict=True)
    ]
    scan = measure((fix(one, "rxi", alpha=0.3).configuration for one in chain), **UNITS)
    ratios, plain = scan.relative_to(measure(foreign)), measure(landau)
    samples = scan.samples["transverse"], plain.samples["transverse"]
    np.testing.assert_allclose(
        ratios.mean("transverse"), np.divide(*np.mean(samples, 1)), rtol=1e-6
    )
    np.testing.assert_allclose(
        ratios.error_jackknife("transverse"), by_hand(np.divide, *samples), rtol=1e-4
    )
    assert np.isnan(ratios.mean("longitudinal")[1:]).all()
    above, below = (
        x.physical["propagator"]["transverse"]["mean"] for x in (scan, measure(landau, **UNITS))
    )
    np.testing.assert_allclose(
        ratios.physical["propagator"]["transverse"]["mean"], np.divide(above, below), rtol=1e-6
    )
    assert "ref" in lqcd_mpi.plot(ratios, "transverse").axes[0].get_ylabel()
    with pytest.raises(InputError, match=r"same configurations.* 1 are in only one \(conf_0006\)"):
        scan.relative_to(measure(landau[:5]))


def test_smeared_links_pair_with_their_thin_ones(chain, landau):
    smeared = measure(fix(one, "landau", smear="stout").configuration for one in chain[:2])
    assert smeared.relative_to(measure(landau[1::-1])).mean("transverse")[-1] < 0.5


def test_the_command_gives_ratios_with_their_files(study):
    run_here("fix", "raw", "--gauge", "landau", "-o", "landau")
    run_here("fix", "raw", "--gauge", "rxi", "--xi", 0.3, "-o", "rxi")
    assert run_here("measure", "rxi", "--relative-to", "landau/", "--plot", "figures") == 0
    first, second = json.loads(Path("results.json").read_text())["ensembles"]
    assert "relative" not in first and second["relative"]["to"] == "landau"
    below, above = load_results("results.json")
    expected = above.relative_to(below).error("transverse").tolist()
    assert second["relative"]["propagator"]["transverse"]["error"] == expected
    rows = list(csv.DictReader(Path("results_relative_propagator.csv").read_text().splitlines()))
    assert [float(row["transverse_error"]) for row in rows] == expected
    assert "transverse_relative.png" in listed("figures")
    assert run_here("measure", "rxi", "--plot", "figures") == 0
    assert not [name for name in listed(".") + listed("figures") if "relative" in name]
    with pytest.raises(InputError, match="needs another ensemble"):
        run_here("measure", "rxi", "--relative-to", study / "rxi")


def test_an_ensemble_has_one_look_in_all_figures(chain, landau):
    both = [measure(landau[0]), measure(fix(chain[0], "rxi", alpha=0.3).configuration)]

    def looks(name):
        curves = lqcd_mpi.plot(both, name).axes[0].containers
        return {(curve[0].get_color(), curve[0].get_marker()) for curve in curves}

    assert len(looks("transverse")) == 2 and looks("thermal") == looks("transverse")
    assert lqcd_mpi.plot(both, "longitudinal").axes[0].containers[0][0].get_marker() == "s"


def test_cuts_units_and_bins_measure_nothing_again(study, monkeypatch):
    run_here("fix", "raw", "--gauge", "landau")
    line = "measure", "fixed", "--also", "ghost", "--momentum", "1,0,0,0"
    assert run_here(*line, "--cylinder", 0.5) == 0
    fixed = [lqcd_mpi.load(f"fixed/conf_000{n}.h5") for n in (1, 2, 3, 4)]
    cases = [{}, {"cone": 30}, {"cylinder": 0.5, "spacing": "wilson", "bin_size": 2}]
    expected = [measure(fixed, **case) for case in cases]
    monkeypatch.delattr(Observer, "observe")
    for case, direct in zip(cases, expected, strict=True):
        assert run_here(*line, *(f"--{k.replace('_', '-')}={x}" for k, x in case.items())) == 0
        np.testing.assert_allclose(
            load_results("results.json")[0].error("electric"), direct.error("electric"), atol=1e-13
        )
    assert len(expected[0].p2) > len(expected[1].p2) > len(expected[2].p2)


def test_the_index_of_numbers_misses_none():
    numbers, index = np.random.default_rng(1).normal(size=300), Nearby(0.01)
    for n, number in enumerate(numbers):
        index.add(number, n)
    for number in numbers:
        near = index.around(number)
        assert {*np.flatnonzero(abs(numbers - number) <= 0.01)} <= {*near} and len(near) < 20
        assert near == sorted(near)
