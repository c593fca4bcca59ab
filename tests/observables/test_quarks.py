"""Quarks, against other codes, dense matrices, the free field and their own symmetries."""

import numpy as np
import pytest

import reference
import reference_quarks
from devices import THREADS
from helpers import (
    EXTENTS,
    PUBLIC,
    RANKS,
    needs_public_files,
    reals,
    results,
    run_here,
    warned,
    whole,
)
from lqcd_mpi import (
    Configuration,
    InputError,
    fix,
    generate,
    load,
    load_results,
    measure,
    save,
    smear,
)
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.lattice.field import Field, put_sites
from lqcd_mpi.observables.quarks import bicgstab
from lqcd_mpi.observables.quarks.dirac import Action, Dirac
from lqcd_mpi.observables.quarks.gammas import GAMMA_5, GAMMAS
from lqcd_mpi.observables.quarks.solves import Solver
from lqcd_mpi.observables.quarks.spinors import SPINOR, squared_norm

pytestmark = [pytest.mark.any_ranks, pytest.mark.slow_on_ranks]
# On four ranks its blocks are two sites wide, so that a slot has both parities.
TINY, CLOVER = (2, 2, 4, 4), {"kappa": 0.12, "csw": 1.3}
DEVICES = [None, pytest.param(THREADS, marks=pytest.mark.thorough)]
NAMES = "Z_q", "Z_S", "Z_P", "Z_V", "Z_A", "Z_T"


def spinor_field(lattice, values):
    field, own = Field(lattice, SPINOR), np.ascontiguousarray(values[lattice.box], complex)
    put_sites([field], np.arange(own.size // 12), own.view(float).reshape(-1, 1, 24))
    return field


def noise(extents, seed):
    return np.random.default_rng(seed).normal(size=(*extents[::-1], 24)).view(complex)


def applied(links, values, p=(0.1, -0.2, 0.3, 0.4), **options):
    field = unwrap(Configuration.from_numpy(links, **options))
    (dirac := Dirac(field.links, Action(**CLOVER))).set_momentum(np.array(p))
    out, zero = Field(field.lattice, SPINOR), Field(field.lattice, SPINOR)
    dirac.residual(out, zero, spinor_field(field.lattice, values))
    return -reals(out).view(complex)


def pion_of(configuration, **options):
    with warned("unfixed links"):
        return measure(configuration, also="quark", **options).mean("pion")


@pytest.mark.parametrize("device", DEVICES)
def test_the_operator_is_the_dense_one(device):
    links, psi = reference.random_links(TINY, roughness=0.6), noise(TINY, 1)
    matrix = reference_quarks.dirac(links, **CLOVER, twist=(0,) * 4, gammas=GAMMAS)
    found = applied(links, psi, (0.0,) * 4, device=device)
    np.testing.assert_allclose(found.ravel(), matrix @ psi.ravel(), atol=1e-13)


def test_it_is_gauge_covariant_and_gamma_5_hermitian(grid):
    links, g = reference.random_links(EXTENTS, roughness=0.6), reference.random_transform(EXTENTS)
    psi, phi, signs = noise(EXTENTS, 1), noise(EXTENTS, 2), np.repeat(GAMMA_5.diagonal(), 3)

    def turned(spinor):
        return np.einsum("...ij,...aj->...ai", g, spinor.reshape(*g.shape[:4], 4, 3)).reshape(
            spinor.shape
        )

    image = applied(links, psi, grid=grid)
    np.testing.assert_allclose(
        applied(reference.rotate(links, g), turned(psi), grid=grid), turned(image), atol=1e-12
    )
    assert np.vdot(signs * phi, image) == pytest.approx(
        np.vdot(applied(links, phi, grid=grid), signs * psi), abs=1e-9
    )


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "options", [{"kappa": 0.13, "csw": 0}, CLOVER | {"twist": (0.3, 0, 1, -0.5)}]
)
def test_the_pion_is_that_of_the_dense_inverse(options, device):
    links = reference.random_links(TINY, roughness=0.6)
    found = pion_of(Configuration.from_numpy(links, device=device), **options)
    np.testing.assert_allclose(found, reference_quarks.pion(links, **options), rtol=1e-8)


def test_the_far_end_of_a_heavy_pion_is_right():
    """It lies 60 decades down, where elimination in numpy still keeps its relative precision."""
    links = reference.random_links((2, 2, 2, 32), roughness=0.6)
    found = pion_of(Configuration.from_numpy(links), kappa=0.005, csw=1.3)
    assert found[16] < 1e-60 * found[0]
    np.testing.assert_allclose(found, reference_quarks.pion(links, 0.005, 1.3), rtol=1e-7)


@needs_public_files
def test_the_pion_of_chroma():
    expected = [0.69507954, 0.037118918, 0.0080112118, 0.0030658189]
    expected += [0.0020615529, 0.0030632486, 0.0080019049, 0.037117643]
    found = pion_of(load(PUBLIC / "nersc_qdpxx_2row_f32be_4448.nersc"), kappa=0.11)
    np.testing.assert_allclose(found * 0.22**2, expected, rtol=1e-6)


@needs_public_files
def test_the_clover_pion_of_milc():
    field = unwrap(fix(load(PUBLIC / "milc_le_4444.milc"), "coulomb").configuration)
    (dirac := Dirac(field.links, Action(0.1, 1.2))).set_momentum(np.zeros(4))
    t, *space = np.indices((4,) * 4)
    shape = (t == 0) * np.exp(-sum(np.minimum(x, 4 - x) ** 2 for x in space) / 1.5**2)
    sources = [spinor_field(field.lattice, shape[..., None] * unit) for unit in np.eye(12)]
    solver = Solver(dirac, poll=lambda: None)
    solutions = [x for n in (0, 4, 8) for x in solver.solve(sources[n : n + 4])]
    found = sum(squared_norm.by_slice(solution)[:, 0] for solution in solutions)
    np.testing.assert_allclose(found, [282.1280, 17.83301, 3.974405, 16.84038], rtol=1e-5)


def test_a_free_quark_has_its_mass_and_no_renormalisation():
    unit = Configuration.from_numpy(reference.unit_links((4, 4, 4, 8)))
    found = measure(
        unit, also="npr", **CLOVER, twist="0.5, 0, 0, 1", momenta=["0,0,0,0", "1,-1,2,3"]
    )
    p, mass = np.pi * np.array([[0.5 / 4, 0, 0, 1 / 8], [2.5 / 4, -2 / 4, 1, 7 / 8]]), 1 / 0.24 - 4
    scalar = mass + 2 * (np.sin(p / 2) ** 2).sum(axis=1)
    denominator = scalar**2 + (np.sin(p) ** 2).sum(axis=1)
    np.testing.assert_allclose(found.mean("quark_scalar"), scalar / denominator, rtol=1e-8)
    np.testing.assert_allclose(found.mean("M"), mass, rtol=1e-6)
    for name in "Z", *(f"{scheme}.{name}" for scheme in ("npr", "npr_smom") for name in NAMES):
        np.testing.assert_allclose(found.mean(name), 1, rtol=1e-7)


@pytest.mark.parametrize("device", DEVICES)
def test_the_zs_are_those_of_dense_matrices_and_are_made_from_the_means(device):
    chain = generate(TINY, 6.0, 2, thermalise=10, device=device)
    fixed = [fix(one, "rxi", alpha=0.2).configuration for one in chain]
    found = measure(
        fixed, also="npr", **CLOVER, twist=(0.4, 0.2, 0, 1), momenta=[(0, 0, 1, 0)], smear="stout"
    )
    ensemble, p = (
        [whole(smear(one, "stout")) for one in fixed],
        np.pi * np.array([0.2, 0.1, 0.5, 0.25]),
    )
    outgoing = np.pi * np.array([-0.325, 0.275, 0.425, 0.025])
    assert outgoing @ outgoing == pytest.approx(p @ p) == (p - outgoing) @ (p - outgoing)
    for scheme, p_out in ("npr", p), ("npr_smom", outgoing):
        for name, value in reference_quarks.renormalisation(
            ensemble, *CLOVER.values(), p, p_out
        ).items():
            assert found.mean(f"{scheme}.{name}") == pytest.approx([value], rel=1e-7)
    each = [reference_quarks.renormalisation([u], *CLOVER.values(), p, p)["Z_S"] for u in ensemble]
    assert found.error("Z_S") == pytest.approx([abs(each[0] - each[1]) / 2], rel=1e-5)


def test_the_command_and_a_solve_that_fails(study, monkeypatch, capsys):
    run_here("fix", "raw/conf_0001.h5", "raw/conf_0002.h5", "--gauge", "landau")
    # A massless free quark in a periodic box has a zero mode.
    quark = "--also", "quark,npr", "--kappa", 0.125, "--twist", "0,0,0,0"
    scale = "--spacing", "0.1fm", "--renormalise", "4.5GeV"
    unit = fix(Configuration.from_numpy(reference.unit_links((4, 4, 4, 8)), beta=6.0), "landau")
    save(unit.configuration, "fixed/exceptional.h5")
    monkeypatch.setattr(bicgstab, "MAX_STEPS", 100)
    assert run_here("measure", "fixed", *quark, *scale, "--plot", "figures", "--groups", 1) == 2
    printed = capsys.readouterr()
    assert RANKS.rank or "exceptional.h5: a quark's solve fails" in printed.err
    assert RANKS.rank or {"RI'/MOM", "RI/SMOM"} <= {*printed.out.splitlines()}
    entry = results()
    assert entry["configs"] == 2 and [*entry["provenance"]["excluded"]] == ["fixed/exceptional.h5"]
    assert np.shape(entry["pion"]["samples"]) == (2, 8) and entry["quark"]["kappa"] == [0.125]
    assert (
        min(entry["physical"]["quark"]["Z"]["mean"])
        < 1
        < max(entry["physical"]["quark"]["Z"]["mean"])
    )
    assert load_results("results.json")[0].error("Z_T").tolist() == entry["npr"]["Z_T"]["error"]
    assert all((study / x).exists() for x in ("figures/quark_M.png", "results_npr_smom.csv"))


@pytest.mark.parametrize(
    ("gauge", "options", "cause"),
    [
        ("landau", {"kappa": None}, "quark needs --kappa"),
        ("landau", {"kappa": 1.3}, r"kappa is 1 / \(2 m \+ 8\)"),
        ("landau", {"also": ()}, "the quark takes kappa: give --also quark"),
        ("landau", {"twist": "0,5"}, "twist must be four numbers"),
        ("landau", {"twist": "0,0,0,nan"}, "twist must be four numbers"),
        ("landau", {"twist": [0] * 4, "momenta": ["1,0,2,0"]}, "sin p is zero"),
        ("coulomb", {"momenta": ["1,0,0,0"]}, "momenta need Landau"),
        ("coulomb", {"also": "npr"}, "npr needs Landau"),
    ],
)
def test_what_has_no_meaning_is_refused(gauge, options, cause):
    fixed = fix(next(generate(TINY, 6.0, thermalise=3)), gauge).configuration
    with pytest.raises(InputError, match=cause):
        measure(fixed, **{"also": "quark", "kappa": 0.1} | options)
