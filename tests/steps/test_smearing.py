"""The smearings and the flow's observables, against numpy, MILC, and their own symmetries."""

import numpy as np
import pytest

import reference
import reference_smearing
from helpers import EXTENTS, PUBLIC, SMALL, group_matrices, needs_public_files, stored, whole
from lqcd_mpi import Configuration, InputError, StopRequested, generate, load, measure, save, smear
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.observables.clover import Clover
from lqcd_mpi.steps.smear.adaptive_flow import AdaptiveFlow
from lqcd_mpi.steps.smear.settings import ready_to_smear

pytestmark = [pytest.mark.any_ranks, pytest.mark.filterwarnings("ignore:.*unfixed links")]
UNEQUAL = (8, 4, 6, 4)
CASES = [
    ("ape", {"alpha": 0.6, "steps": 2}),
    ("ape", {"project": "polar", "spatial": True}),
    ("hyp", {}),
    ("hyp", {"alpha1": 1, "alpha2": 1, "alpha3": 0.5, "project": "polar"}),
    ("hyp", {"alpha2": 0.7, "spatial": True}),
    ("stout", {"rho": 0.11, "steps": 3}),
    ("stout", {"rho": 0.2, "spatial": True}),
    ("flow", {"t": 0.2, "step": 0.1}),
    ("flow", {"t": 0.1, "step": 0.05, "action": "symanzik"}),
    ("flow", {"t": 0.1, "step": 0.1, "action": "symanzik", "spatial": True}),
]


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize(("method", "parameters"), CASES, ids=str)
def test_against_numpy(grid, method, parameters, is_open):
    links = reference.random_links(UNEQUAL, roughness=0.35)
    links = reference.open_ends(links) if is_open else links
    found = smear(Configuration.from_numpy(links, grid=grid), method, **parameters)
    expected = reference_smearing.smeared(links, method, **parameters)
    np.testing.assert_allclose(whole(found), expected, rtol=0, atol=1e-12)
    assert found.metadata.get("boundary") == ("open" if is_open else None)


@pytest.mark.thorough
def test_in_any_layout(any_layout):
    links = reference.random_links(any_layout.extents)
    thin = Configuration.from_numpy(links, grid=any_layout.grid)
    flow = {"t": 0.05, "step": 0.05, "action": "symanzik"}
    expected = reference_smearing.smeared(links, "flow", **flow)
    np.testing.assert_allclose(whole(smear(thin, "flow", **flow)), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("method", "parameters"), CASES, ids=str)
def test_gauge_covariance_on_a_hot_field(method, parameters):
    links, g = reference.random_links(SMALL, roughness=2), reference.random_transform(SMALL, 5)
    one, other = (
        whole(smear(Configuration.from_numpy(u), method, **parameters))
        for u in (links, reference.rotate(links, g))
    )
    assert reference.su3_error(one) < 1e-13
    np.testing.assert_allclose(reference.rotate(one, g), other, rtol=0, atol=1e-10)


@pytest.mark.parametrize("action", ["wilson", "symanzik"])
@pytest.mark.slow_on_ranks
def test_the_error_of_the_flow_falls_as_the_cube_of_its_step(action):
    thin = Configuration.from_numpy(reference.random_links(SMALL, roughness=0.35))
    *coarse, fine = (
        whole(smear(thin, "flow", t=0.32, step=step, action=action))
        for step in (0.02, 0.01, 0.00125)
    )
    first, second = (np.linalg.norm((links - fine).ravel()) for links in coarse)
    assert np.log2(first / second) == pytest.approx(3, abs=0.15)


def test_a_flow_ends_at_its_time_whatever_the_step():
    thin = Configuration.from_numpy(reference.random_links(SMALL))
    one, other = (whole(smear(thin, "flow", t=0.15, step=step)) for step in (0.07, 0.05))
    np.testing.assert_array_equal(one, other)


@pytest.mark.filterwarnings("ignore:open boundaries")
@pytest.mark.parametrize("is_open", [False, True])
def test_the_observables_of_the_flow(grid, is_open):
    links = reference.random_links(EXTENTS, roughness=0.35)
    links = reference.open_ends(links) if is_open else links
    thin = Configuration.from_numpy(links, grid=grid)
    found = measure(thin, also="flow", flow_time=0.1, flow_step=0.05)
    assert found.axes["flow"]["t"].tolist() == [0, 0.05, 0.1]
    links = reference_smearing.smeared(links, "flow", t=0.1, step=0.05)
    energy, charge = reference_smearing.clover(links, slice(1, -1) if is_open else slice(None))
    assert found.mean("E")[2] == pytest.approx(energy[4:12].mean() if is_open else energy.mean())
    assert found.mean("Q")[2] == pytest.approx(charge, abs=1e-12)
    if not is_open:
        assert found.mean("E_plaquette")[2] == pytest.approx(36 * (1 - reference.plaquette(links)))


def test_fluxes_through_two_planes_have_their_known_charge_and_scales():
    """F_xy = F_zt = 2 pi diag(n, -n, 0) / L^2 is still under the flow, and has Q = 2 n^2."""
    size, angle = 8, 2 * np.pi * np.array([2, -2, 0]) / 64
    t, z, y, x = np.indices((size,) * 4)
    turns = np.stack([-size * y * (x == size - 1), x, -size * t * (z == size - 1), z], axis=4)
    links = np.exp(1j * turns[..., None] * angle)[..., None] * np.eye(3)
    found = measure(Configuration.from_numpy(links), also="flow", flow_time=1.5, flow_step=0.02)
    energy, flow = 4 * np.sin(angle[0]) ** 2, found.to_dict()["flow"]
    assert found.mean("Q") == pytest.approx(8 * (np.sin(angle[0]) / angle[0]) ** 2)
    assert flow["t0"]["mean"] == pytest.approx((0.3 / energy) ** 0.5, rel=1e-9)
    assert flow["w0"]["mean"] == pytest.approx((0.15 / energy) ** 0.25, rel=1e-9)


def test_adaptive_steps_are_few_and_as_good_as_fine_ones(monkeypatch):
    (thin,), lengths, step = generate(SMALL, 5.5, thermalise=10), [], AdaptiveFlow._step
    monkeypatch.setattr(AdaptiveFlow, "_step", lambda *x: lengths.append(x[1]) or step(*x))
    fine, found = (measure(thin, also="flow", flow_time=1.24, flow_step=x) for x in (0.01, None))
    rows = np.searchsorted(fine.axes["flow"]["t"], times := found.axes["flow"]["t"])
    assert times.tolist() == [n / 50 for n in (*range(5), *range(5, 61, 5), 62)]
    for name in "E", "Q":
        np.testing.assert_allclose(found.mean(name), fine.mean(name)[rows], rtol=1e-4, atol=1e-4)
    assert found.mean("t0") == pytest.approx(fine.mean("t0"), rel=1e-4)
    assert len(lengths) < 45


def test_a_step_that_is_too_long_is_redone():
    links = reference.random_links(SMALL)
    flowed = ready_to_smear(unwrap(Configuration.from_numpy(links)).links)
    AdaptiveFlow(flowed).advance(0.1)
    expected = reference_smearing.smeared(links, "flow", t=0.1, step=0.01)
    np.testing.assert_allclose(group_matrices(flowed[2]), expected[..., 2, :, :], atol=3e-4)


@needs_public_files
@pytest.mark.parametrize(
    ("flow", "with_time", "in_space", "charge"),
    [
        (None, 1.05787, 1.03094, 0.0955429),
        ("wilson", 0.790042, 0.76505, 0.0389772),
        ("symanzik", 0.702993, 0.679487, None),
    ],
)
def test_the_flow_against_milc(flow, with_time, in_space, charge):
    field = load(PUBLIC / "milc_be_4448.milc", project=True)
    field = smear(field, "flow", t=0.1, step=0.1, action=flow, allow="unstable") if flow else field
    found = Clover(ready_to_smear(unwrap(field).links)).by_slice()
    # Half of the last digit, and what projecting 32-bit links may change.
    assert found[:, :2].mean(axis=0) == pytest.approx([in_space, with_time], abs=5e-6 + 1e-7)
    assert charge is None or found[:, 2].sum() == pytest.approx(charge, abs=1e-6)


@needs_public_files
@pytest.mark.filterwarnings("ignore:.*no checksum")
@pytest.mark.parametrize(
    ("method", "parameters", "trace"),
    [
        ("hyp", {}, 2.976299),
        ("stout", {"rho": 0.15}, 2.975931),
        ("stout", {"rho": 0.15, "steps": 2}, 2.977070),
        ("ape", {"alpha": 0.45}, 2.974836),
    ],
)
def test_smearing_against_milc(method, parameters, trace):
    field = load(PUBLIC / "milc_old_4444_instanton.milc")
    assert 3 * smear(field, method, **parameters).plaquette == pytest.approx(trace, abs=1e-6)


@needs_public_files
@pytest.mark.parametrize(
    ("method", "parameters", "plaquette"),
    [
        ("hyp", {}, 0.951548847),
        ("hyp", {"project": "polar"}, 0.951546621),
        ("ape", {}, 0.832703605),
        ("ape", {"project": "polar"}, 0.832573617),
        ("stout", {}, 0.871884325),
        ("stout", {"spatial": True}, 0.742312213),
    ],
)
def test_a_thermalised_field_tells_the_projections_apart(method, parameters, plaquette):
    field = load(PUBLIC / "milc_le_8888.milc")
    assert smear(field, method, **parameters).plaquette == pytest.approx(plaquette, abs=2e-9)


def test_a_flow_continues_from_its_checkpoint_bit_for_bit(shared_path):
    thin, path = Configuration.from_numpy(reference.random_links(SMALL)), shared_path / "flow"
    told = []

    def stop_at_two(count, fraction):
        told.append((count, fraction))
        return "stop" if count == 2 else None

    with pytest.raises(StopRequested):
        smear(thin, "flow", t=0.08, checkpoint=path, callback=stop_at_two)
    assert "unfinished" in stored(path)["provenance"]
    other = Configuration.from_numpy(reference.random_links(SMALL, 1))
    for field, time, cause in ((other, 0.08, "another input"), (thin, 0.1, "smear = flow")):
        with pytest.raises(InputError, match=cause):
            smear(field, "flow", t=time, checkpoint=path)
    resumed = smear(thin, "flow", t=0.08, checkpoint=path, callback=stop_at_two)
    assert told == [(1, 0.25), (2, 0.5), (3, 0.75), (4, 1)]
    np.testing.assert_array_equal(whole(resumed), whole(smear(thin, "flow", t=0.08)))


@pytest.mark.parametrize("name", ["u.h5", "u.nersc", "u.lime", "u.milc", "u.cnfg"])
def test_smeared_links_never_pool_with_others_in_any_format(shared_path, name):
    first, second = (Configuration.from_numpy(reference.random_links(SMALL, n)) for n in (0, 1))
    save(smear(first, "stout", rho=0.01), shared_path / name)
    smeared = load(shared_path / name)
    assert len(measure([smeared, smear(second, "stout", rho=0.01)], allow="unfixed").names) == 2
    for other in (second, smear(second, "stout", rho=0.02), smear(second, "ape")):
        with pytest.raises(InputError, match="mixes earlier steps"):
            measure([smeared, other], allow="unfixed")


@pytest.mark.parametrize(
    ("method", "parameters", "cause"),
    [
        ("hex", {}, "one of ape, hyp, stout, flow"),
        ("ape", {"rho": 0.1}, "ape: a parameter must be one of spatial, alpha"),
        ("ape", {"alpha": 1.5}, "alpha must be at most 1"),
        ("ape", {"alpha": "much"}, "alpha needs a number"),
        ("ape", {"project": "svd"}, "one of trace, polar"),
        ("hyp", {"alpha1": 0.75, "spatial": True}, "alpha1 has no meaning"),
        ("hyp", {"spatial": "perhaps"}, "true or false"),
        ("stout", {"rho": -0.1}, "not negative"),
        ("stout", {"rho": float("nan")}, "finite"),
        ("stout", {"rho": 0.75}, "rho must be at most"),
        ("stout", {"steps": 1.5}, "whole number"),
        ("flow", {"t": 0}, "positive"),
        ("flow", {"step": 0}, "positive"),
        ("flow", {"step": 0.12, "action": "symanzik"}, "a step up to 0.094"),
        ("flow", {"t": 1e300}, "t must be at most"),
    ],
)
def test_bad_parameters_are_named(method, parameters, cause):
    with pytest.raises(InputError, match=cause):
        smear(Configuration.from_numpy(reference.unit_links(SMALL)), method, **parameters)
