"""What `measure` pools, what it refuses or leaves out, and what it records of that."""

import os
import pickle
import shutil

import numpy as np
import pytest

import reference
from helpers import RANKS, SMALL, results, run_here, stored, warned, whole
from lqcd_mpi import Configuration, InputError, fix, generate, load, measure, save
from lqcd_mpi.observables.observer import Observer

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks, pytest.mark.usefixtures("study")]
ONE, TWO = "raw/conf_0001.h5", "raw/conf_0002.h5"
LANDAU = "--gauge", "landau"


def aiai(*paths):
    return [reference.correlators(stored(path)["links"], 1)["AiAi"] for path in paths]


@pytest.mark.parametrize(
    ("gauge", "alpha"), [("rxi", 1), ("driven", 1), ("driven", 0), ("landau", 0)]
)
def test_unfixed_links_are_left_out_whatever_gauge_is_claimed(gauge, alpha):
    settings = "--gauge", gauge, "--alpha", alpha
    run_here("fix", ONE, *settings)
    run_here("convert", TWO, "-o", "thin.nersc")
    save(fix(load("raw/conf_0003.h5"), gauge, alpha=alpha).configuration, "bare.milc")
    files = "thin.nersc", "fixed/conf_0001.h5", "bare.milc"
    assert run_here("measure", *files, *settings, "--beta", 6) == 2
    entry = results()
    assert (entry["names"], entry["unreadable"]) == (["conf_0001", "bare"], ["thin.nersc"])
    assert f"not in {gauge} gauge" in entry["provenance"]["excluded"]["thin.nersc"]
    np.testing.assert_allclose(entry["AiAi"]["samples"][0], aiai(files[1])[0], rtol=1e-10)
    with pytest.raises(InputError, match="mixes gauges: none here"):
        measure(map(load, files[1::-1]), gauge=gauge, alpha=alpha, beta=6, allow="unfixed")


@pytest.mark.parametrize("true_alpha", [0, 0.6])
def test_links_at_another_alpha_than_is_claimed_are_not_believed(true_alpha):
    save(fix(load(ONE), "rxi", alpha=true_alpha).configuration, "bare.milc")
    with pytest.raises(InputError, match="dA has the size of alpha"):
        measure(load("bare.milc"), gauge="feynman", beta=6)


def test_mixed_physics_is_refused():
    def landau(links, **couplings):
        return fix(Configuration.from_numpy(links, **couplings), "landau").configuration

    first, links = landau(whole(load(ONE)), beta=6), whole(load(TWO))
    for cause, second in {
        "betas: 5.7 here, 6.0": landau(links, beta=5.7),
        "betas: None here": landau(links),
        r"values of g\^2": landau(links, beta=6, g2=1.5),
        "boundaries: open here": landau(reference.open_ends(links), beta=6),
    }.items():
        with pytest.raises(InputError, match=f"mixes {cause}"):
            measure([first, second])


def test_no_option_hides_that_the_actions_differ():
    save(next(generate(SMALL, 5.7, thermalise=5)), "rough.h5")
    run_here("fix", ONE, "rough.h5", *LANDAU)
    with pytest.raises(InputError, match="mixes original betas"):
        run_here("measure", "fixed", "--beta", 6)
    with warned("using beta = 6.0, not its own 5.7"):
        run_here("fix", ONE, "rough.h5", *LANDAU, "--beta", 6, "--groups", 1, "-o", "alike")
    with pytest.raises(InputError, match="mixes original betas"):
        run_here("measure", "alike")
    assert not os.path.exists("results.records")  # Before any work.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--copies", 3), "copies = 1 and 3"),
        (("--solver", "relax"), "solver = lbfgs and relax"),
        (("--tol", 1e-6), "tolerances far apart"),
    ],
)
def test_what_may_bias_is_refused_unless_allowed_and_then_recorded(options, cause):
    run_here("fix", ONE, *LANDAU)
    run_here("fix", TWO, *LANDAU, *options, "--format", "nersc", "--no-hdf5", "-o", "other")
    command = "measure", "fixed/conf_0001.h5", "other/conf_0002.nersc"
    with pytest.raises(InputError, match=f"{cause}.*--allow mixed"):
        run_here(*command, "--allow", "sector")
    with warned(cause):
        assert run_here(*command, "--allow", "Mixed") == 0
    provenance = results()["provenance"]
    assert provenance["allowed"] == ["mixed"]
    (warning,), (step,) = provenance["warnings"], provenance["steps"]
    assert cause in warning
    assert (step["gauge"], options[0][2:] in step) == ("landau", False)
    thetas = [
        reference.theta_r(whole(load(p))) for p in ("fixed/conf_0001.h5", "other/conf_0002.nersc")
    ]
    assert provenance["theta"] == pytest.approx(sorted(thetas), rel=1e-3, abs=0)


def test_configurations_that_did_not_converge_are_never_dropped_unasked():
    run_here("fix", ONE, *LANDAU)
    assert run_here("fix", ONE, TWO, *LANDAU, "--max-iter", 9) == 3
    RANKS.on_root(lambda: os.symlink("fixed/conf_0001.h5", "linked.h5"))
    for given in ("fixed", "fixed/conf_0001.h5", "linked.h5"):
        with pytest.raises(InputError, match=r"not converged.*conf_0002.*--allow unconverged"):
            run_here("measure", given)
    with warned("not converged.*conf_0002"):
        assert run_here("measure", "fixed", "--allow", "unconverged") == 0
    assert results()["provenance"]["not_converged"] == ["conf_0002"]
    almost = fix(load(ONE), "landau", tol=1e-40, max_iter=200).configuration
    with warned("not converged.*conf_0001"):
        assert measure(almost, allow="unconverged").provenance["not_converged"] == ["conf_0001"]


def test_several_lambda_on_one_configuration_are_averaged_first():
    run_here("fix", "raw", "--gauge", "feynman", "--seed", 1, "-o", "1")
    # By another route, under other names, and in 32 bits.
    for n in range(1, 5):
        run_here("convert", f"raw/conf_000{n}.h5", "-o", f"again/lat.{n}.milc")
    run_here("fix", "again", "--gauge", "feynman", "--beta", 6, "-o", "2")
    pairs = [(f"1/conf_000{n}.h5", f"2/lat.{n}.h5") for n in range(1, 5)]
    assert run_here("measure", *np.ravel(pairs, order="F")) == 0
    entry, means = results(), [np.mean(aiai(*pair), axis=0) for pair in pairs]
    assert (entry["configs"], entry["provenance"]["averaged"]) == (4, list(map(list, pairs)))
    np.testing.assert_allclose(entry["AiAi"]["samples"], means, rtol=1e-10)
    np.testing.assert_allclose(entry["AiAi"]["error"], np.std(means, 0, ddof=1) / 2, rtol=1e-8)


def test_two_gribov_copies_of_one_configuration_count_once():
    rough = Configuration.from_numpy(reference.random_links(SMALL, roughness=1.0), name="rough")
    copies = [fix(rough, "landau", random_start=True, seed=n).configuration for n in (1, 2)]
    assert abs(copies[0].link_trace - copies[1].link_trace) > 1e-5
    with warned("their mean counts once"):
        both = measure(copies)
    alone = np.mean([measure(copy).mean("AiAi") for copy in copies], axis=0)
    np.testing.assert_allclose(both.samples["AiAi"], [alone], rtol=1e-12)


def test_the_bin_size_decides_the_errors():
    run_here("fix", "raw", *LANDAU)
    run_here("measure", "fixed", "--bin-size", 2)
    paths = [f"fixed/conf_000{n}.h5" for n in range(1, 5)]
    bins = np.reshape(aiai(*paths), (2, 2, -1)).mean(axis=1)
    for found in (results()["AiAi"]["error"], measure(map(load, paths), bin_size=2).error("AiAi")):
        np.testing.assert_allclose(found, abs(bins[0] - bins[1]) / 2, rtol=1e-8)


@pytest.mark.parametrize("momentum", ["0,0,0,1", "1,0,0,0", "0,0,0,2", "1,1,1,1"])
def test_a_ghost_is_right_or_refused_where_m_has_further_zero_modes(monkeypatch, momentum):
    monkeypatch.setattr("lqcd_mpi.solvers.linear.inversion.MAX_STEPS", 500)  # Refuse sooner.
    links = reference.unit_links((4, 4, 4, 6))
    links[-1, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    cold = fix(Configuration.from_numpy(links, beta=6), "landau").configuration
    if momentum == "0,0,0,1":
        with pytest.raises(InputError, match="M is singular"):
            measure(cold, also="ghost", momenta=[momentum])
        save(cold, "cold.h5")
        assert run_here("measure", "cold.h5", "--also", "ghost", "--momentum", momentum) == 2
        assert not os.path.exists("results.json")
    else:  # These sources do not touch the zero modes, and M is within a factor 2 of p^2.
        found = measure(cold, also="ghost", momenta=[momentum])
        assert 0.5 < found.mean("ghost")[0] * found.axes["ghost"]["p2"][0] < 2


@pytest.mark.parametrize(
    ("limits", "also", "gauge"),
    [
        (["inversion.MAX_STEPS", "inversion._SURE_ROUNDS"], "ghost", "feynman"),
        (["eigenvalues._MAX_STEPS"], "spectrum", "landau"),
    ],
)
def test_no_solve_that_missed_its_residual_reaches_a_mean(monkeypatch, limits, also, gauge):
    for limit in limits:
        monkeypatch.setattr(f"lqcd_mpi.solvers.linear.{limit}", 3)
    with pytest.raises(InputError, match="residual"):
        measure(fix(load(ONE), gauge).configuration, also=also)


def test_measure_goes_on_from_its_records(monkeypatch):
    run_here("fix", "raw", *LANDAU, "-o", "all")
    RANKS.on_root(lambda: shutil.copytree("all", "fixed", ignore=shutil.ignore_patterns("*4.h5")))
    seen, observe = [], Observer.observe

    def counted(self, field, show):
        seen.append(field.name)
        return observe(self, field, show)

    def measured(*options, status=0):
        seen.clear()
        assert run_here("measure", "fixed", "--groups", 1, *options) == status
        return seen.copy()

    monkeypatch.setattr(Observer, "observe", counted)
    assert measured("--time-limit", 0.001, status=75) == ["conf_0001"]
    assert measured() == ["conf_0002", "conf_0003"]
    RANKS.on_root(lambda: shutil.copy("all/conf_0004.h5", "fixed"))
    assert measured("--bin-size", 2) == ["conf_0004"]
    expected = aiai(*(f"all/conf_000{n}.h5" for n in range(1, 5)))
    np.testing.assert_allclose(results()["AiAi"]["samples"], expected, rtol=1e-10)

    RANKS.on_root(lambda: shutil.move("fixed/conf_0004.h5", "fixed/conf_0002.h5"))
    assert measured() == ["conf_0002"]
    np.testing.assert_allclose(results()["AiAi"]["samples"], np.delete(expected, 1, 0), rtol=1e-10)
    RANKS.on_root(lambda: [os.truncate(record, 99) for record in os.scandir("results.records")])
    assert len(measured()) == 3

    # Old results must not pass for those of a run that was stopped, nor be lost.
    assert len(measured("--g2", 2, "--time-limit", 0.001, status=75)) == 1
    assert (os.path.exists("results.json"), results("results.json.old")["g2"]) == (False, 1)
    assert len(measured("--g2", 2)) == 2
    np.testing.assert_allclose(results()["AiAi"]["samples"][0], expected[0] / 2, rtol=1e-10)
    assert not os.path.exists("results.json.old")


def test_the_last_shard_writes_the_results():
    run_here("fix", "raw", *LANDAU)
    run_here("convert", "raw/conf_0003.h5", "-o", "fixed/conf_0003.h5", "--overwrite")
    for shard, status in (("2/3", 2), ("0/3", 0)):
        assert run_here("measure", "fixed", "--shard", shard) == status
        assert not os.path.exists("results.json")
    assert run_here("measure", "fixed", "--shard", "1/3") == 2
    assert results()["names"] == ["conf_0001", "conf_0002", "conf_0004"]


@pytest.mark.mpi(min_size=2)
def test_no_samples_travel_between_ranks(monkeypatch):

    run_here("fix", "raw", *LANDAU)
    sizes = []
    for name in ("gather", "broadcast"):
        send = getattr(type(RANKS), name)

        def spy(self, item, send=send):
            sizes.append(len(pickle.dumps(item)))
            return send(self, item)

        monkeypatch.setattr(type(RANKS), name, spy)
    assert run_here("measure", "fixed", "--groups", RANKS.size) == 0
    assert max(sizes) < 8 * np.size(results()["propagator"]["transverse"]["samples"])
