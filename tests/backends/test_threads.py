"""A thread for each site against the processor: it must give the same physics.

The device is `emulated`, unless LQCD_MPI_DEVICE names `cuda`.
"""

import functools
from collections import Counter

import numpy as np
import pytest

import reference
import reference_gauges
import writers
from devices import THREADS
from helpers import RANKS, SMALL, put, reals, whole
from lqcd_mpi import (
    Configuration,
    InputError,
    StopRequested,
    apply_transform,
    fix,
    generate,
    load,
    measure,
    save,
    smear,
)
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.backends.threads import halo, totals
from lqcd_mpi.backends.threads.buffers import Buffer
from lqcd_mpi.gauges import GAUGES, gauges_with
from lqcd_mpi.gauges.eased import Eased
from lqcd_mpi.gauges.gluon_field import log_factors
from lqcd_mpi.io import blocks
from lqcd_mpi.lattice import ALGEBRA, MATRIX, SCALAR, SU3, Field, lattice_of
from lqcd_mpi.lattice.arithmetic import sums_of_reals
from lqcd_mpi.lattice.kernel import Maxima, SiteKernel
from lqcd_mpi.lattice.links import product
from lqcd_mpi.lattice.streams import gaussian_algebra, site_numbers
from lqcd_mpi.observables import on_request
from lqcd_mpi.solvers.vectors import Scaling
from lqcd_mpi.spectral.two_grid import TwoGrid
from lqcd_mpi.steps.smear import SMEARINGS

DEVICES = "cpu", THREADS
OPTIONS = {name: {"alpha": 0.5} for name in gauges_with("alpha")} | {"coulomb": {"residual": True}}
IN_NUMPY = "landau", "coulomb", "rxi", "driven", "mag", "mcg"
GAUGE_OF = {"defects": "mag", "wilson_lines": "coulomb", "polyakov_pairs": "coulomb"}
pytestmark = pytest.mark.two_ranks


@functools.cache
def thermal(device):
    return next(generate(SMALL, 5.8, seed=5, thermalise=8, device=device))


@functools.cache
def fixed(gauge, device):
    return fix(thermal(device), gauge, **OPTIONS.get(gauge, {}))


def moved(configuration, device, directory):
    save(configuration, directory / f"{device}.h5")
    return load(directory / f"{device}.h5", device=device)


def device_of(configuration):
    return type(unwrap(configuration).lattice.backend).__name__


def thermal_device():
    return unwrap(thermal(THREADS)).lattice.backend.open_device()


def theta_in_numpy(gauge, links, fixed):
    source = 1j * fixed.g2**0.5 * whole(fixed, "lambda") if fixed.metadata["alpha"] else 0
    if gauge in ("mag", "mcg"):
        return reference_gauges.theta(gauge, links)
    if gauge == "coulomb":
        return reference.slice_thetas(links).max()
    return (reference.theta_h if gauge == "driven" else reference.theta_r)(links, source)


def test_the_chain_has_the_same_bits():
    assert [device_of(thermal(device)) for device in DEVICES] == ["Simd", THREADS.title()]
    np.testing.assert_array_equal(*(whole(thermal(device)) for device in DEVICES))


@pytest.mark.parametrize("method", SMEARINGS)
def test_smearing_has_the_same_bits(method):
    options = {"t": 0.04, "action": "symanzik"} if method == "flow" else {}
    found = [smear(thermal(device), method, **options) for device in DEVICES]
    assert device_of(found[1]) == THREADS.title()
    np.testing.assert_array_equal(*map(whole, found))


@pytest.mark.parametrize("gauge", GAUGES)
def test_each_gauge_is_reached(gauge):
    """Sums differ in their rounding, so the copy may too. Plain numpy judges the result."""
    result = fixed(gauge, THREADS)
    assert result.converged
    assert device_of(result.configuration) == THREADS.title()
    links, g = (whole(result.configuration, name) for name in ("links", "transform"))
    np.testing.assert_allclose(reference.rotate(whole(thermal("cpu")), g), links, atol=1e-13)
    assert result.functional == pytest.approx(fixed(gauge, "cpu").functional, rel=0.02)
    assert gauge not in IN_NUMPY or theta_in_numpy(gauge, links, result.configuration) < 1e-14


@pytest.mark.ptx
@pytest.mark.parametrize("gauge", GAUGES)
def test_each_gauge_takes_the_same_sweeps(gauge):
    options = {"solver": "relax", "max_iter": 300, **OPTIONS.get(gauge, {})}
    expected, found = (fix(thermal(device), gauge, **options).history for device in DEVICES)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"gauge": "landau", "solver": "relax"},
        {"gauge": "landau", "anneal": 3, "real_sector": True},
        {"gauge": "coulomb", "axis": "y", "anisotropy": 1.5, "copies": 2},
    ],
    ids=str,
)
def test_the_options_of_fixing(options):
    expected, found = (fix(thermal(device), **options) for device in DEVICES)
    assert found.converged
    assert found.functional == pytest.approx(expected.functional, rel=1e-9)


@pytest.mark.parametrize("name", on_request())
def test_each_observable_agrees(shared_path, name):
    """The usual ones come with each of these."""
    links = fixed(GAUGE_OF.get(name, "landau"), "cpu").configuration
    options = {"kappa": 0.05, "csw": 1, "momenta": ["1,0,0,0"]} if name in ("quark", "npr") else {}
    each = (moved(links, device, shared_path) for device in DEVICES)
    expected, found = (measure(one, also=name, **options) for one in each)
    assert expected.samples
    for key, values in expected.samples.items():
        np.testing.assert_allclose(found.samples[key], values, rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.ptx
@pytest.mark.parametrize(
    "options", [{"gauge": "curci-ferrari", "alpha": 0.2}, {"gauge": "landau", "gluon_field": "log"}]
)
def test_the_ghost_agrees_in_other_gauges(shared_path, options):
    links = fix(thermal("cpu"), **options).configuration
    each = (moved(links, device, shared_path) for device in DEVICES)
    expected, found = (measure(one, also="ghost", momenta=["0,0,0,1"]) for one in each)
    np.testing.assert_allclose(found.mean("ghost"), expected.mean("ghost"), rtol=1e-5)


@pytest.mark.ptx
def test_easing_near_the_cut_has_the_same_bits():
    def eased(device):
        links = unwrap(thermal(device)).links
        field = gaussian_algebra(links[0].lattice, 1).copy(np.float32)
        factors = [log_factors(link).copy(np.float32) for link in links]
        Eased(Scaling(1.0), factors).bind(field, field)()
        return reals(field)

    np.testing.assert_array_equal(*map(eased, DEVICES))


def test_a_stored_transformation_and_a_projection(shared_path):
    result = fixed("mag", "cpu").configuration
    save(result, shared_path / "g.h5")
    rotated = apply_transform(thermal(THREADS), shared_path / "g.h5")
    np.testing.assert_allclose(whole(rotated), whole(result), atol=1e-14)
    np.testing.assert_allclose(whole(rotated, "projected"), whole(result, "projected"), atol=1e-12)


@pytest.mark.parametrize("devices", [DEVICES, DEVICES[::-1]], ids="-".join)
def test_checkpoints_move_between_devices(shared_path, devices):
    def stop(iteration, *_):
        return "stop" if iteration == 20 else None

    first, second = devices
    with pytest.raises(StopRequested):
        fix(thermal(first), "landau", checkpoint=shared_path / "c", callback=stop)
    resumed = fix(thermal(second), "landau", checkpoint=shared_path / "c")
    assert resumed.converged
    assert resumed.functional == pytest.approx(fixed("landau", "cpu").functional, rel=1e-9)
    np.testing.assert_array_equal(resumed.history[:20], fixed("landau", first).history[:20])


@pytest.mark.parametrize(
    ("format", "bits"),
    [("hdf5", 64), ("nersc", 64), ("nersc", 32), ("ildg", 32), ("milc", 32)],
)
def test_checksums_from_the_device_are_those_of_the_host(shared_path, monkeypatch, format, bits):
    """A piece has more sites than there are classes, in some of them even and in others odd."""
    monkeypatch.setattr(blocks, "PIECE_BYTES", 1400 * 576)
    links = reference.random_links(extents := (8, 6, 4, 16))[Configuration.block_for(extents)]
    each = [Configuration.from_numpy(links, lattice=extents, device=one) for one in DEVICES]
    assert len({unwrap(configuration).checksum for configuration in each}) == 1
    for configuration, reader in zip(each, DEVICES[::-1], strict=True):
        save(configuration, shared_path / reader, format=format, precision=bits)
        found = load(shared_path / reader, device=reader).to_numpy()
        np.testing.assert_array_equal(found, links.astype(f"c{bits // 4}"))


def test_a_flipped_bit_is_caught_on_the_device(shared_path):
    content = bytearray(writers.nersc(reference.random_links(SMALL)))
    content[-1] ^= 1
    with pytest.raises(InputError, match="checksum"):
        load(put(shared_path, content), device=THREADS)


@SiteKernel
def _greatest(x, field):
    return Maxima(field.load(x))


def test_totals_of_many_warps_are_right_and_have_the_same_bits_each_time(monkeypatch):
    monkeypatch.setattr(totals, "_DEPTH", 2)
    lattice = lattice_of((16, 14, 12, 4), RANKS.on_device(THREADS))
    values = reals(field := gaussian_algebra(lattice, 1))
    first, *others = (sums_of_reals.by_slice(field) for _ in range(3))
    np.testing.assert_allclose(first, values.sum(axis=(1, 2, 3)), rtol=0, atol=1e-11)
    np.testing.assert_array_equal(others, [first, first])
    np.testing.assert_array_equal(_greatest.by_slice(field), values.max(axis=(1, 2, 3)))


def test_sums_over_blocks_do_not_depend_on_the_order_of_the_threads():
    lattice = lattice_of((16, 8, 8, 8), RANKS.on_device(THREADS))
    source, target = (gaussian_algebra(lattice, 1).copy(np.float32) for _ in range(2))
    apply, found = TwoGrid(lattice, 4, 1.0).bind(source, target), []
    for _ in range(3):
        apply()
        found.append(target.to_host())
    np.testing.assert_array_equal(found[1:], [found[0]] * 2)


def test_an_evaluation_neither_allocates_nor_copies(monkeypatch):
    configuration, device, calls, seen = thermal(THREADS), thermal_device(), Counter(), []

    def counted(name, method, *arguments):
        calls[name] += 1
        return method(*arguments)

    for name in ("allocate", "allocate_pinned", "copy", "launch", "wait"):
        monkeypatch.setattr(device, name, functools.partial(counted, name, getattr(device, name)))
    fix(configuration, "landau", max_iter=31, callback=lambda *_: seen.append(calls.copy()))
    assert {*(seen[30] - seen[20])} == {"launch", "wait"}


@pytest.mark.mpi(min_size=2)
def test_mpi_may_take_the_addresses_of_a_device(monkeypatch):
    """On a card, only where the user says that this MPI can."""
    if THREADS == "cuda" and not halo.is_direct():
        pytest.skip(f"{halo.DIRECT_SWITCH} is not set")
    monkeypatch.setenv(halo.DIRECT_SWITCH, "1")
    assert type(halo.new_message(thermal_device(), 1, np.dtype(float))) is Buffer
    chains = (generate((4, 4, 4, 12), 5.8, thermalise=1, device=device) for device in DEVICES)
    np.testing.assert_array_equal(*(whole(next(chain)) for chain in chains))


def test_fields_of_two_devices_are_refused():
    here, there = (Field(lattice_of(SMALL, RANKS.on_device(device)), SU3) for device in DEVICES)
    for mix in (product, Field.assign):
        with pytest.raises(InputError, match="different devices"):
            mix(here, there)


@SiteKernel
def _overwrite_with_neighbour(x, field):
    field[x] = field.load(x.forward(0))


def test_a_race_between_sites_shows():
    def after_race():
        field = site_numbers(lattice_of(SMALL, RANKS.on_device("emulated"))).copy()
        _overwrite_with_neighbour(field)
        return field.to_host()

    assert (after_race() != after_race()).any()


def test_a_field_of_another_kind_is_refused():
    as_algebra = SiteKernel(lambda x, field: [field.algebra(x).norm2()])
    lattice = lattice_of(SMALL, RANKS)
    assert as_algebra(Field(lattice, ALGEBRA)) == 0
    for kind in (MATRIX, SCALAR):
        with pytest.raises(TypeError, match=kind.name):
            as_algebra(Field(lattice, kind))


def test_an_unknown_device_is_refused():
    with pytest.raises(InputError, match="device must be one of cpu, cuda, emulated"):
        generate(SMALL, 6.0, device="abacus")
