"""Physical units, and the files that `measure` writes."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from helpers import results, run_here
from lqcd_mpi import InputError, fix, load, load_results, measure
from lqcd_mpi.analysis import plots
from lqcd_mpi.analysis.units import Units
from lqcd_mpi.fields import Geometry
from lqcd_mpi.observables.presentation import Quantity

HBAR_C = 0.1973269804

ISOTROPIC = Geometry((8, 8, 8, 8))


@pytest.mark.parametrize(
    ("text", "a_fm"),
    [
        ("0.1fm", 0.1),
        (" 1d-1 FM", 0.1),
        ("2GeV", HBAR_C / 2),
        ("2000 MeV", HBAR_C / 2),
        ("Wilson", 0.0931),
    ],
)
def test_spacings_as_people_type_them(text, a_fm):
    assert Units.checked(text, None).spacing(6.0, 1.0, ISOTROPIC) == pytest.approx(a_fm, abs=1e-4)


def test_the_wilson_scale_against_the_published_r0():
    r0 = [
        0.5 / Units.checked("wilson", None).spacing(beta, 6 / beta, ISOTROPIC)
        for beta in (5.7, 6.2, 6.4)
    ]
    assert r0 == pytest.approx([2.922, 7.38, 9.74], rel=0.006)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spacing": "0.1"}, "with its unit"),
        ({"spacing": "0,1fm"}, "with its unit"),
        ({"spacing": "0fm"}, "positive"),
        ({"renormalise": "3GeV"}, "needs --spacing"),
        ({"spacing": "1fm", "renormalise": "3fm"}, "as in 3GeV"),
        ({"spacing": "wilson", "g2": 10 / 6}, "isotropic Wilson action"),
        ({"spacing": "0.1fm", "renormalise": "30GeV"}, r"are from 1\.51 to 7\.89 GeV"),
    ],
)
def test_units_that_make_no_sense_are_refused(raw, options, cause):
    with pytest.raises(InputError, match=cause):
        measure(fix(load(raw / "conf_0001.h5"), "landau").configuration, **options)


def test_each_quantity_is_scaled_by_its_dimension(raw):
    fields = [
        fix(load(path), "coulomb", anisotropy=2).configuration for path in sorted(raw.glob("*.h5"))
    ]
    entry = measure(fields, spacing="0.1fm", also="wilson_lines").to_dict()
    physical, inverse = entry["physical"], HBAR_C / 0.1
    pairs = [
        (physical["propagator"]["p"], np.sqrt(entry["propagator"]["p2"]) * inverse),
        (
            physical["propagator"]["transverse"]["error"],
            np.array(entry["propagator"]["transverse"]["error"]) / inverse**2,
        ),
        (physical["equal_time"]["mean"], np.array(entry["equal_time"]["mean"]) / inverse),
        (physical["wilson_lines"]["r"], [0, 0.1, 0.2]),
        (physical["wilson_lines"]["t"], [0.05, 0.1, 0.15, 0.2]),
        (
            physical["wilson_lines"]["potential"]["mean"][0],
            np.array(entry["wilson_lines"]["potential"]["mean"][0]) * 2 * inverse,
        ),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_renormalising_is_inside_the_resampling(raw):
    fields = [fix(load(path), "landau").configuration for path in sorted(raw.glob("*.h5"))]
    # Far from any other momentum, so that the condition holds at this very point.
    mu, options = (
        2 * np.sin(np.pi / 8) * HBAR_C / 0.1,
        {"also": "ghost", "momenta": ["0,0,0,1", "1,0,0,0"]},
    )
    found = measure(fields, spacing="0.1fm", renormalise=f"{mu}GeV", **options)
    physical, samples = found.to_dict()["physical"], found.samples["transverse"]
    for table, column, point in (
        (physical["propagator"], physical["propagator"]["transverse"], 1),
        (physical["ghost"], physical["ghost"], 0),
    ):
        assert (column["mean"][point], column["error"][point]) == pytest.approx(
            (mu**-2, 0), abs=1e-12
        )
        assert table["dressing"]["mean"][point] == pytest.approx(1)
    left_out = samples.sum(axis=0) - samples
    errors = np.std(left_out / left_out[:, 1:2], axis=0) * 2**0.5 / mu**2
    np.testing.assert_allclose(physical["propagator"]["transverse"]["error"], errors, atol=1e-12)
    coupling = (
        found.p2[1] ** 3 * found.mean("transverse")[1] * found.mean("ghost")[0] ** 2 / (4 * np.pi)
    )
    assert physical["ghost"]["coupling"]["mean"][0] == pytest.approx(coupling)


def test_the_command_gives_tables_and_figures_in_gev(study, capsys):
    run_here("fix", "raw", "--gauge", "landau")
    options = (
        "--spacing",
        "wilson",
        "--renormalise",
        "3GeV",
        "--also",
        "vertex",
        "--modes",
        "fixed/a.h5",
    )
    for _ in range(2):  # The second run must not take the modes for a configuration.
        assert run_here("measure", "fixed", *options, "--plot", "figures") == 0
    assert "transverse (GeV^-2)" in capsys.readouterr().out
    with open("results_physical_propagator.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["p"]) for row in rows] == results()["physical"]["propagator"]["p"]
    assert {"dressing", "thermal", "vertex_asymmetric"} <= {
        path.stem for path in study.glob("figures/*.pdf")
    }
    with h5py.File("fixed/a.h5") as file:
        assert [name.decode() for name in file["0/names"]] == results()["names"]
    assert load_results("results.json")[0].to_dict()["physical"] == results()["physical"]
    with pytest.raises(InputError, match="is no file of modes"):
        run_here("measure", "fixed", "--modes", "raw/conf_0001.h5")
    assert run_here("measure", "fixed") == 0
    assert not Path("results_physical_propagator.csv").exists()


def test_a_mu_beyond_the_ghosts_momenta_ends_the_run_at_once(study, capsys):
    run_here("fix", "raw", "--gauge", "landau")
    options = "--also", "ghost", "--momentum", "0,0,0,1", "--spacing", "wilson"
    assert run_here("measure", "fixed", *options, "--renormalise", "3GeV") == 2
    assert "momenta of the ghost are from" in capsys.readouterr().err
    assert len(list(Path("results.records").iterdir())) == 1


def test_axes_are_labelled_with_their_units():
    d, r = Quantity("D", -2), Quantity("r", -1, is_length=True)
    labels = [plots.axis_label([x], is_physical) for x in (d, r) for is_physical in (True, False)]
    assert labels == [r"$D\ (\mathrm{GeV}^{-2})$", "$D/a^{2}$", r"$r\ (\mathrm{fm})$", "$r/a$"]


def test_many_samples_go_to_hdf5(study, monkeypatch):
    run_here("fix", "raw", "--gauge", "landau")
    run_here("measure", "fixed", "-o", "small.json")
    monkeypatch.setattr("lqcd_mpi.analysis.results.MOST_SAMPLES_IN_JSON", 100)
    run_here("measure", "fixed")
    assert results()["AiAi"]["samples"] == {"file": "results_samples.h5", "dataset": "/0/AiAi"}
    (small,), (large,) = map(load_results, ("small.json", "results.json"))
    assert json.dumps(small.to_dict()) == json.dumps(large.to_dict())
    Path("results_samples.h5").unlink()
    with pytest.raises(InputError, match="has the samples, and is missing"):
        load_results("results.json")


def test_each_column_of_a_csv_file_has_its_errors_beside_it(study):
    run_here("fix", "raw", "--gauge", "landau")
    run_here("measure", "fixed")
    heads = Path("results_correlators.csv").read_text().partition("\n")[0].split(",")
    endings = (
        "",
        "_error",
        "_error_jackknife",
        "_error_autocorrelated",
        "_tau_int",
        "_error_systematic",
    )
    assert heads[4:] == [name + end for name in ("A0A0", "AiAi", "dAdA") for end in endings]
