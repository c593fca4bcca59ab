"""The ghost, the Faddeev-Popov spectrum and Wilson lines, against dense matrices and numpy."""

import csv
import functools
import json

import numpy as np
import pytest

import reference
from helpers import PUBLIC, RANKS, needs_public_files, run_here, stored, whole
from lqcd_mpi import Configuration, InputError, InputWarning, fix, generate, load, measure
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.fields import Geometry
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.gauges.rxi import Rxi
from lqcd_mpi.lattice.arithmetic import scale
from lqcd_mpi.observables.ghost import Ghost
from lqcd_mpi.observables.observable import Sample
from lqcd_mpi.solvers.linear import inversion

any_ranks = pytest.mark.any_ranks
TINY = (4, 4, 4, 4)
MOMENTA = [(1, 0, 0, 0), (0, 0, 0, 1), (1, 1, 1, 1), (2, 0, 2, 2), (1, -1, 0, 2)]


@functools.cache
def fixed(gauge, extents=TINY):
    return fix(next(generate(extents, 6.0, seed=3, thermalise=20)), gauge).configuration


def without_zero_modes(matrix):
    values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
    return np.sort(values[np.argsort(abs(values))[8:]])


def test_the_dense_matrix_is_the_derivative_of_delta_f():
    links, basis = reference.random_links((4, 2, 2, 4)), reference.generators()
    parts = np.random.default_rng(0).normal(size=(*links.shape[:4], 8))

    def delta(length):
        step = reference.exp(length * np.tensordot(parts, basis, 1))
        return reference.bracket(reference.x_f(reference.rotate(links, step)))

    change = np.einsum("aij,...ij->...a", basis.conj(), delta(1e-5) - delta(-1e-5)).real / 4e-5
    np.testing.assert_allclose(
        reference.faddeev_popov(links) @ parts.ravel(), change.ravel(), atol=1e-7
    )


@any_ranks
@pytest.mark.slow_on_ranks
def test_unit_links_give_the_laplacian():
    unit = Configuration.from_numpy(reference.unit_links((4, 4, 4, 8)))
    found = measure(unit, also="ghost, spectrum", eigenvalues=20)
    assert len(found.axes["ghost"]["p2"]) == 7
    np.testing.assert_allclose(found.mean("ghost") * found.axes["ghost"]["p2"], 1, atol=1e-6)
    np.testing.assert_allclose(found.mean("spectrum"), [2 - 2**0.5] * 16 + [2] * 4, atol=1e-6)


@any_ranks
@pytest.mark.parametrize("gauge", ["landau", "feynman"])
@pytest.mark.slow_on_ranks
def test_against_a_dense_matrix(gauge):
    # Its sources are solved one by one, so the R_xi ghost gets one momentum, with no sine.
    also, momenta = ("ghost,spectrum", MOMENTA) if gauge == "landau" else ("ghost", [(2, 0, 0, 0)])
    found, links = measure(fixed(gauge), also=also, momenta=momenta), whole(fixed(gauge))
    matrix = functools.cache(lambda: reference.faddeev_popov(links))
    expected = RANKS.on_root(lambda: reference.ghost(matrix(), TINY, momenta))
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-6)
    assert 0 < found.mean("ghost_residual").max() < (1e-3 if gauge == "landau" else 1e-7)
    if gauge == "landau":
        expected = RANKS.on_root(lambda: without_zero_modes(matrix())[:8])
        np.testing.assert_allclose(found.mean("spectrum"), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("kind", ["abelian", "tiny"])
def test_the_ghost_where_the_sources_krylov_space_runs_out(kind):
    extents, momenta = ((4, 4, 2, 4) if kind == "abelian" else (2, 2, 2, 4)), [(1, 0, 0, 1)]
    links = reference.random_links(extents)
    if kind == "abelian":
        angles = 0.2 * np.random.default_rng(1).normal(size=links.shape[:5])
        links = np.exp(1j * angles[..., None, None] * [1, -1, 0]) * np.eye(3)
    result = fix(Configuration.from_numpy(links), "landau").configuration
    expected = reference.ghost(reference.faddeev_popov(whole(result)), links.shape[:4], momenta)
    found = measure(result, also="ghost", momenta=momenta)
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-6)


@pytest.mark.parametrize(("unrotated", "unused"), [(0.97, "LeastSquares"), (0, "none")])
def test_the_ghost_where_eigenvalues_surround_zero(monkeypatch, unrotated, unused):
    """A few rough sites give IDR its usual task. All of them are too much for it."""
    monkeypatch.setattr(inversion, unused, None, raising=False)
    smooth = whole(
        fix(Configuration.from_numpy(reference.random_links((4, 2, 2, 4))), "landau").configuration
    )
    g = reference.random_transform((4, 2, 2, 4))
    g[np.random.default_rng(0).random(g.shape[:4]) < unrotated] = reference.UNIT
    links = reference.rotate(smooth, g)
    matrix = reference.faddeev_popov(links)
    assert np.count_nonzero(np.linalg.eigvals(matrix).real < -0.01) > 5
    held = unwrap(Configuration.from_numpy(links)).links
    field = Sample(
        held,
        TimeSlices.of_links(held),
        Geometry(held[0].lattice.extents),
        Rxi(1.0),
        1.0,
        pytest.fail,
    )
    found = Ghost([(1, 0, 0, 0)]).measure(field, lambda *_: None)["ghost"].columns["ghost"]
    expected = reference.ghost(matrix, links.shape[:4], [(1, 0, 0, 0)])
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_idr_mends_a_round_that_rounding_has_spoilt(monkeypatch):
    """Its true residual is then above the source's own. CGLS would take many times as long."""
    expected = measure(fixed("feynman"), also="ghost", momenta=MOMENTA[:1]).mean("ghost")
    sound, factors = inversion.Inversion._idr, iter([-1])

    def spoilt_once(*arguments):
        solution = sound(*arguments)
        scale(solution, next(factors, 1))
        return solution

    monkeypatch.setattr(inversion.Inversion, "_idr", spoilt_once)
    monkeypatch.setattr(inversion, "LeastSquares", None)
    found = measure(fixed("feynman"), also="ghost", momenta=MOMENTA[:1]).mean("ghost")
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_rxi_ghost_at_a_momentum_with_a_sine():
    result = fix(Configuration.from_numpy(reference.random_links((4, 2, 2, 4)), beta=6), "feynman")
    links, found = (
        whole(result.configuration),
        measure(result.configuration, also="ghost", momenta=["1,1,0,-1"]),
    )
    expected = reference.ghost(reference.faddeev_popov(links), links.shape[:4], [(1, 1, 0, -1)])
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-6)


@any_ranks
@pytest.mark.slow_on_ranks
def test_coulomb_gauge_on_any_layout(grid):
    links = whole(fixed("coulomb", (8, 4, 4, 4)))
    found = measure(Configuration.from_numpy(links, grid=grid), also="spectrum,wilson-lines")
    np.testing.assert_allclose(
        found.mean("wilson_lines"), reference.wilson_lines(links), atol=1e-13
    )
    slices = (without_zero_modes(reference.faddeev_popov(u[None], 3))[:8] for u in links)
    expected = RANKS.on_root(lambda: min(slices, key=min))
    np.testing.assert_allclose(found.mean("spectrum"), expected, atol=1e-6, rtol=0)


@pytest.mark.filterwarnings("ignore:.*open boundaries")
def test_the_spectrum_between_open_ends():
    links = reference.open_ends(reference.random_links((4, 2, 2, 4)))
    result = fix(Configuration.from_numpy(links), "landau").configuration
    expected = without_zero_modes(reference.faddeev_popov(whole(result)))[:8]
    np.testing.assert_allclose(
        measure(result, also="spectrum").mean("spectrum"), expected, atol=1e-6
    )


def test_a_saddle_gets_a_warning_and_still_its_ghost():
    links = reference.unit_links((4, 2, 2, 4))
    links[-1, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    with pytest.warns(InputWarning, match="negative eigenvalue"):
        found = measure(Configuration.from_numpy(links), also="ghost,spectrum", momenta=MOMENTA[:3])
    matrix = reference.faddeev_popov(links)
    np.testing.assert_allclose(found.mean("spectrum"), without_zero_modes(matrix)[:8], atol=1e-6)
    expected = reference.ghost(matrix, links.shape[:4], MOMENTA[:3])
    np.testing.assert_allclose(found.mean("ghost"), expected, rtol=1e-6)


@any_ranks
@needs_public_files
def test_published_values():
    landau = fix(load(PUBLIC / "milc_le_4444.milc"), "landau").configuration
    assert landau.link_trace == pytest.approx(0.8829113818, abs=1e-10)
    found = measure(landau, also="ghost,spectrum", momenta=MOMENTA[:3], eigenvalues=3)
    np.testing.assert_allclose(
        found.mean("spectrum"), [1.2280194, 1.2598677, 1.2833809], atol=1e-6, rtol=0
    )
    np.testing.assert_allclose(found.mean("ghost"), [0.6102195, 0.6005950, 0.1463236], rtol=1e-6)
    coulomb = fix(load(PUBLIC / "milc_le_8888.milc"), "coulomb").configuration
    lines = measure(coulomb, also="wilson_lines").mean("wilson_lines")
    np.testing.assert_allclose(
        lines[[0, 0, 1], [1, 2, 1]], [0.647533, 0.527875, 0.426715], atol=1e-6, rtol=0
    )


@pytest.mark.parametrize(
    ("gauge", "options", "cause"),
    [
        (
            "driven",
            {"also": "ghost"},
            "ghost needs Landau, Coulomb, R_xi or Curci-Ferrari gauge, and it is in driven",
        ),
        ("coulomb", {"also": "ghost-vertex"}, "ghost_vertex needs"),
        ("feynman", {"also": "spectrum"}, "spectrum needs"),
        ("landau", {"also": "Wilson lines"}, "wilson_lines needs Coulomb"),
        ("landau", {"also": "baryon"}, "also must be one of"),
        ("landau", {"also": "ghost", "momenta": [(4, 0, 0, 0)]}, "p is zero"),
        ("landau", {"also": "ghost", "momenta": ["1,0,0"]}, "four whole numbers"),
        ("landau", {"momenta": MOMENTA}, "the ghost takes momenta"),
        ("landau", {"also": "spectrum", "eigenvalues": 5000}, "at most"),
    ],
)
def test_what_has_no_meaning_is_refused(gauge, options, cause):
    with pytest.raises(InputError, match=cause):
        measure(fixed(gauge), **options, progress=lambda *_: pytest.fail("work was done"))


def test_the_command_writes_and_plots_them(tmp_path, raw, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def measured(gauge, *options):
        run_here("fix", raw, "--gauge", gauge, "-o", gauge)
        assert run_here("measure", gauge, *options, "--plot", "plots") == 0
        return json.loads((tmp_path / "results.json").read_text())["ensembles"][0]

    def column(kind, name):
        with (tmp_path / f"results_{kind}.csv").open() as file:
            return [float(row[name]) for row in csv.DictReader(file) if row[name]]

    entry = measured("landau", "--also", "ghost,spectrum", "--momentum", "0,1,0,-1")
    assert (entry["ghost"]["momenta"], np.shape(entry["spectrum"]["samples"])) == (
        [[0, 1, 0, -1]],
        (3, 8),
    )
    assert column("ghost", "ghost_error") == entry["ghost"]["error"]
    assert column("spectrum", "spectrum") == entry["spectrum"]["mean"]
    gluon = entry["propagator"]["transverse"]["mean"][
        entry["propagator"]["momenta"].index([0, 0, 1, 1])
    ]
    expected = (4 - 2**0.5) ** 3 * gluon * entry["ghost"]["mean"][0] ** 2 / (4 * np.pi)
    assert entry["ghost"]["coupling"]["mean"] == pytest.approx([expected])

    assert all((tmp_path / f"plots/{x}.png").exists() for x in ("ghost", "coupling", "spectrum"))
    (tmp_path / "plots/flow.png").write_text("the user's own")

    lines = measured("coulomb", "--also", "wilson-lines")["wilson_lines"]
    assert (lines["t"], lines["r"]) == ([1, 2, 3, 4], [0, 1, 2])
    mean = np.mean(
        [reference.wilson_lines(stored(p)["links"]) for p in tmp_path.glob("coulomb/*")], 0
    )
    np.testing.assert_allclose(
        column("wilson_lines", "potential"), np.log(mean[:-1] / mean[1:]).ravel(), atol=1e-12
    )
    assert not (tmp_path / "results_ghost.csv").exists()
    figures = {path.stem for path in tmp_path.glob("plots/*.png")}
    assert figures & {"ghost", "coupling", "spectrum", "potential", "flow"} == {"potential", "flow"}
    assert not list(tmp_path.glob("plots/ghost*"))
    monkeypatch.setattr("lqcd_mpi.observables.ghost.Ghost.measure", None)
    with pytest.raises(InputError, match="ghost_vertex needs"):
        run_here("measure", "landau", "coulomb", "--also", "ghost-vertex")
