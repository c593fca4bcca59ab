"""Every two features together, through the commands: a refusal, or results that are right."""

import gzip
import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

import pairs
import reference
import reference_gauges
import reference_smearing
from helpers import RANKS, SMALL, results, run_here, whole
from lqcd_mpi import Configuration, InputError, generate, load, load_results, save
from lqcd_mpi.gauges import ALIASES
from lqcd_mpi.io.catalogue import ALL_FORMATS, FORMATS
from lqcd_mpi.observables import OBSERVABLES

pytestmark = [pytest.mark.two_ranks, pytest.mark.filterwarnings("ignore::lqcd_mpi.InputWarning")]
SEED = int(os.environ.get("LQCD_MPI_TEST_SEED", 0))
NAMES, TOLERANCE, GEV_FM = ("lat.10", "lat.20"), 1e-10, 0.1973269804
WITH_XI = "rxi", "curci-ferrari"
PARAMETERS = {"flow": {"t": 0.04, "step": 0.04}}
ALSO = {
    "ghost": "--also ghost --momentum 1,0,0,0 --momentum 1,1,0,0",
    "spectrum": "--also spectrum --eigenvalues 1",
    "flow": "--also flow --flow-time 0.04",
    "wilson_lines": "--also wilson-lines --off-axis",
    "ghost_vertex": "--also ghost-vertex --momentum 1,0,0,0 --momentum 1,1,0,0",
    "npr": "--also npr --kappa 0.05 --csw 1 --momentum 0,0,0,0 --momentum 1,1,0,0",
    "modes": "--modes modes.h5",
}


@pytest.fixture(scope="module")
def fields():
    """The H(4) extrapolation needs the larger lattice."""
    chains = {n: generate(n, 6.0, 2, seed=6, thermalise=30) for n in (SMALL, (8, 8, 8, 8))}
    return {extents: [whole(one) for one in chain] for extents, chain in chains.items()}


def write_inputs(case, each):
    format = case["input"] if case["input"] in FORMATS else "milc"
    for name, links in zip(NAMES, each, strict=True):
        save(Configuration.from_numpy(links), f"saved/{name}", format=format)

    def arrange():
        os.mkdir("raw")
        for path in Path("saved").iterdir():
            if case["input"] == "gzip":
                Path(f"raw/{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
            else:
                (os.symlink if case["input"] == "symlink" else os.link)(
                    path.absolute(), f"raw/{path.name}"
                )

    RANKS.on_root(arrange)


def smear_option(method):
    given = (f"{key}={x}" for key, x in PARAMETERS.get(method, {}).items())
    return f"--smear {','.join([method, *given])}" if method else ""


def smeared(links, method):
    return (
        reference_smearing.smeared(links, method, **PARAMETERS.get(method, {})) if method else links
    )


def status_of(*words):
    try:
        return run_here(*" ".join(filter(None, words)).split())
    except InputError:
        return 2


def fix_and_measure(case):
    gauge, output, transform, also = (case[key] for key in ("gauge", "output", "transform", "also"))
    alpha = "--xi 0.25" if gauge in WITH_XI else ""
    coupling = f"--g2 {pairs.coupling_of(case)}" if pairs.coupling_of(case) != 1 else ""
    return status_of(
        f"fix raw --beta 6 --tol {TOLERANCE} --gauge {gauge} --format {output}",
        *(alpha, coupling, case["fix"], smear_option(case["smear_first"])),
        transform and f"--transform-format {transform}",
        output != "hdf5" and transform and "--no-hdf5",
    ) or status_of(
        "measure fixed",
        *(case["measure"], smear_option(case["smear_later"])),
        also and ALSO.get(also, f"--also {also}"),
    )


def as_defined(links, entry):
    return reference.log(links) if entry["gluon_field"] == "log" else links


def check_gauge(links, entry):
    """Without Lambda, which only HDF5 holds, a gauge with a xi shows in the size of dA."""
    gauge, alpha, axis = entry["gauge"], entry["alpha"], "xyzt".index(entry["axis"])
    weighted = reference_gauges.weighted(as_defined(links, entry), entry["anisotropy"])
    if alpha:
        expected = 16 * alpha * entry["g2"] * entry["anisotropy"]
        assert reference.theta_r(weighted) == pytest.approx(expected, rel=0.1)
        return
    theta = {
        "landau": lambda: reference.theta_r(weighted),
        "coulomb": lambda: reference.slice_thetas(reference_gauges.exchanged(weighted, axis)).max(),
        "driven": lambda: reference.theta_h(links, np.zeros((3, 3))),
    }.get(gauge, lambda: reference_gauges.theta(gauge, links))()
    assert theta < 10 * TOLERANCE  # MILC's 32 bits add to it.


def check_transform(case, fixed):
    """G takes the thin links to those whose smearing is the result."""
    name = NAMES[0] + ALL_FORMATS[case["transform"] or "hdf5"].extension
    source = f"raw/{NAMES[0]}" + (".gz" if case["input"] == "gzip" else "")
    assert run_here("convert", source, "--apply", f"fixed/{name}", "-o", "rotated.h5") == 0
    rotated = smeared(whole(load("rotated.h5")), case["smear_first"])
    np.testing.assert_allclose(rotated, fixed, atol=1e-6)


def check_provenance(case, entry):
    steps = [step["step"] for step in entry["provenance"]["steps"]]
    assert steps == [*filter(None, [case["smear_first"], "fix", case["smear_later"]])]
    gauge, alpha = ALIASES.get(case["gauge"], (case["gauge"], 0.25 * (case["gauge"] in WITH_XI)))
    assert (entry["gauge"], entry["alpha"], entry["beta"]) == (gauge, alpha, 6)
    assert (entry["boundary"], entry["names"]) == (case["boundary"], list(NAMES))
    given = dict([case["fix"].split()] if " " in str(case["fix"]) else [])
    assert entry["anisotropy"] == float(given.get("--anisotropy", 1))
    assert entry["axis"] == given.get("--axis", "t")
    assert entry["gluon_field"] == given.get("--gluon-field", "linear")
    assert entry["g2"] == pairs.coupling_of(case)
    assert all(x.key in entry for x in OBSERVABLES[case["also"] or "modes"].table_specs)
    (again,) = (json.loads(json.dumps(one.to_dict())) for one in load_results("results.json"))
    assert again == {key: entry[key] for key in again}


def check_gluon(case, entry, fixed):
    """D at p = 0 against numpy, and one factor on the gluon in all its tables."""
    if entry["gauge"] != "coulomb" and entry["anisotropy"] == 1:  # No g(t), and no weights.
        at_rest = reference.gluon(
            as_defined(smeared(fixed, case["smear_later"]), entry), entry["g2"] ** 0.5
        )
        volume, total = np.prod(entry["lattice"]), at_rest.sum(axis=(0, 1, 2, 3))
        expected = (abs(total) ** 2).sum() / (16 * volume)
        assert entry["propagator"]["transverse"]["samples"][0][0] == pytest.approx(expected, 1e-5)
    if physical := entry.get("physical"):
        a = physical["a_fm"] / GEV_FM
        columns = [
            (x["propagator"]["transverse"], x["AiAi"], x.get("equal_time"))
            for x in (physical, entry)
        ]
        each = zip(*columns, (2, -2, 1), strict=True)
        factors = [ours["mean"][0] / bare["mean"][0] / a**n for ours, bare, n in each if bare]
        assert factors == pytest.approx([factors[0] if physical["mu_GeV"] else 1] * len(factors))


def name_of(case):
    return " ".join(str(x) for key, x in case.items() if x != pairs.FEATURES[key][0])


# One rank takes every case, and two ranks every second one.
@pytest.mark.parametrize("case", list(pairs.cases(SEED))[:: RANKS.size], ids=name_of)
def test_features_together(shared_path, monkeypatch, fields, case):
    monkeypatch.chdir(shared_path)
    each = fields[(8, 8, 8, 8) if case["measure"] == "--h4" else SMALL]
    each = [reference.open_ends(u) if case["boundary"] == "open" else u for u in each]
    write_inputs(case, each)
    assert fix_and_measure(case) == (2 if pairs.is_refused(case) else 0)
    if pairs.is_refused(case):
        assert not Path("results.json").exists()
        return
    entry, fixed = results(), whole(load(f"fixed/{NAMES[0]}{FORMATS[case['output']].extension}"))
    plaquette = reference.plaquette(smeared(each[0], case["smear_first"]))
    assert reference.plaquette(fixed) == pytest.approx(plaquette, abs=1e-6)
    check_gauge(fixed, entry)
    check_transform(case, fixed)
    check_provenance(case, entry)
    if "propagator" in entry:
        check_gluon(case, entry, fixed)


def test_every_pair_meets():
    met = [itertools.combinations(sorted(case.items()), 2) for case in pairs.cases(SEED)]
    sizes = itertools.combinations(map(len, pairs.FEATURES.values()), 2)
    assert len(set(itertools.chain(*met))) == sum(one * other for one, other in sizes)
