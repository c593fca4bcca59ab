"""Links and G to and from arrays, in our layout and in those of PyQUDA and gpt."""

import itertools
import sys

import numpy as np
import pytest

import reference
from devices import THREADS
from helpers import RANKS, whole
from lqcd_mpi import Configuration, InputError, apply_transform, fix, generate, measure, smear
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.io import misorder
from lqcd_mpi.lattice import Window

pytestmark = pytest.mark.any_ranks

LATTICE = 4, 4, 8, 8
GRID = {1: (1, 1, 1, 1), 2: (1, 1, 1, 2), 4: (1, 1, 2, 2)}[RANKS.size]
# As PyQUDA and gpt number their ranks: t runs fastest.
POSITION = list(itertools.product(*map(range, GRID)))[RANKS.rank]
ON = {"lattice": LATTICE, "grid": GRID}
FOREIGN = "pyquda", "gpt"


def block_at(array, position=POSITION):
    sizes = np.floor_divide(LATTICE, GRID)
    return array[
        tuple(slice(n * i, n * i + n) for n, i in zip(sizes[::-1], position[::-1], strict=True))
    ]


def in_layout(layout, array, position=POSITION):
    """This rank's part of a whole [t, z, y, x, ...], put in place site by site."""
    block = block_at(array, position)
    fields = np.moveaxis(block, 4, 0) if block.ndim == 7 else block[None]
    if layout == "gpt":
        return fields.reshape(-1, block[..., 0, 0].size // len(fields), 3, 3).squeeze()
    nt, nz, ny, nx = block.shape[:4]
    out = np.zeros((len(fields), 2, nt, nz, ny, nx // 2, 3, 3), complex)
    for t, z, y, x in np.ndindex(nt, nz, ny, nx):
        out[:, (x + y + z + t) % 2, t, z, y, x // 2] = fields[:, t, z, y, x]
    return out


@pytest.fixture(scope="module")
def ours():
    return next(generate(LATTICE, 6.0, seed=3, thermalise=20, grid=GRID))


@pytest.fixture(scope="module")
def links(ours):
    return whole(ours)


@pytest.mark.parametrize("device", [None, THREADS])
@pytest.mark.parametrize("layout", FOREIGN)
def test_links_go_both_ways_bit_for_bit(ours, links, layout, device):
    theirs = in_layout(layout, links)
    given = list(theirs) if layout == "gpt" else theirs
    taken = Configuration.from_numpy(given, layout=layout, device=device, **ON)
    assert np.array_equal(whole(taken), links) and taken.grid == GRID
    for configuration in taken, ours:  # Ours has its ranks in another order.
        assert np.array_equal(configuration.to_numpy(layout=layout), theirs)


def test_pyquda_s_own_conversion_agrees(ours, links):
    comm = pytest.importorskip("pyquda_comm")
    comm.initGrid(grid_size=list(GRID))
    info = pytest.importorskip("pyquda_comm.field").LatticeInfo(list(LATTICE))
    theirs = info.evenodd(np.moveaxis(block_at(links, comm.getGridCoord()), 4, 0).copy(), True)
    assert np.array_equal(ours.to_numpy(layout="pyquda"), theirs)
    assert np.array_equal(
        whole(Configuration.from_numpy(theirs, layout="pyquda", grid=GRID)), links
    )


def test_any_order_of_ranks_can_be_given(ours, links):
    position = list(itertools.product(*map(range, GRID)))[-1 - RANKS.rank]
    theirs = in_layout("pyquda", links, position)
    taken = Configuration.from_numpy(theirs, layout="pyquda", lattice=LATTICE, position=position)
    assert np.array_equal(whole(taken), links)
    assert np.array_equal(ours.to_numpy(layout="pyquda", position=position), theirs)
    with pytest.raises(InputError, match="positions do not fill the grid"):
        ours.to_numpy(layout="gpt", position=(0, 0, 0, 2))


def test_thin_links_in_the_gauge_of_their_smeared_ones(ours, links):
    thin = Configuration.from_numpy(in_layout("pyquda", links), layout="pyquda", name="a", **ON)
    result = fix(thin, "coulomb", smear=["hyp"])
    smeared, g = whole(smear(ours, "hyp")), whole(result.configuration, "transform")
    np.testing.assert_allclose(
        whole(result.configuration), reference.rotate(smeared, g), atol=1e-13
    )
    assert result.theta < 1e-14 and result.configuration.metadata["smear"].startswith("hyp,")
    given = [(result, {}), (result.configuration, {}), (g, {})]
    for layout in FOREIGN:
        array = result.configuration.to_numpy("transform", layout=layout)
        assert np.array_equal(array, in_layout(layout, g))
        given.append((array, {"layout": layout}))
    for (transform, options), configuration in itertools.product(given, (thin, ours)):
        rotated = apply_transform(configuration, transform, **options)
        np.testing.assert_allclose(whole(rotated), reference.rotate(links, g), atol=1e-13)
    assert measure(apply_transform(thin, result)).gauge == "coulomb"
    assert np.array_equal(whole(result.configuration, "transform"), g)


def test_a_transformation_that_does_not_belong_is_refused(ours):
    other = next(generate(LATTICE, 6.0, seed=4, thermalise=5, grid=GRID))
    small = next(generate("4x4x4x8", 6.0, thermalise=2))
    g = np.broadcast_to(np.eye(3), (*LATTICE[::-1], 3, 3))
    for transform, cause in [
        (fix(other, "landau"), "belongs to other links"),
        (fix(ours, "landau", max_iter=2), "did not converge"),
        (fix(small, "landau"), "G has the extents 4x4x4x8, and the links 4x4x8x8"),
        (other, "has no gauge transformation"),
        (2 * g, "outside SU\\(3\\)"),
        (g * np.nan, "outside SU\\(3\\)"),
        (g[:6], "neither the lattice 4x4x8x8 nor our block"),
        (None, "it is a NoneType, and no array"),
    ]:
        with pytest.raises(InputError, match=cause):
            apply_transform(ours, transform)


@pytest.mark.parametrize("gluon_field", ["linear", "log"])
def test_the_gluon_field(ours, gluon_field):
    fixed = fix(ours, "landau", gluon_field=gluon_field, g2=1.0001).configuration
    links, a = whole(fixed), whole(fixed, "A") * 1.0001**0.5
    if gluon_field == "linear":
        np.testing.assert_allclose(a, reference.bracket(links) / 2j, atol=1e-13)
    else:
        angles, axes = np.linalg.eigh(a)
        exponential = axes * np.exp(1j * angles)[..., None, :] @ reference.dagger(axes)
        np.testing.assert_allclose(exponential, links, atol=1e-11)
    np.testing.assert_allclose(
        fixed.mean(fixed.to_numpy("A")) * 1.0001**0.5, a.mean((0, 1, 2, 3)), atol=1e-13
    )


def test_wrong_shapes_and_types_are_named(links):
    pyquda, gpt = (in_layout(layout, links) for layout in FOREIGN)
    for array, options, cause in [
        (pyquda, {}, 'that is layout="pyquda"'),
        (list(gpt), {"layout": "pyquda"}, 'that is layout="gpt"'),
        (links, {"layout": "gpt"}, 'that is layout="numpy"'),
        (gpt, {"layout": "gpt"}, "give lattice"),
        (gpt[:, :-2], {"layout": "gpt", **ON}, "neither the lattice 4x4x8x8 nor our block"),
        ([*gpt[:3], gpt[3][1:]], {"layout": "gpt", **ON}, "different shapes"),
        (pyquda.view(float), {"layout": "pyquda"}, "view these reals as complex"),
        (links[..., :2, :], {}, "all three rows"),
        (links.real.astype(np.float16), {}, "complex128 or complex64, not float16"),
        (links, {"layout": "chroma"}, "layout must be one of numpy, pyquda, gpt"),
    ]:
        with pytest.raises(InputError, match=cause):
            Configuration.from_numpy(array, **options)
    single = Configuration.from_numpy(pyquda.astype(np.complex64), layout="pyquda", **ON)
    assert fix(single, "landau").converged


def test_links_in_another_order_are_refused(links):
    pyquda, gpt = (in_layout(layout, links) for layout in FOREIGN)
    for array, layout, cause in [
        (gpt.reshape(pyquda.shape), "pyquda", "sites were not sorted by parity"),
        (pyquda.reshape(gpt.shape), "gpt", "even sites came first"),
        (gpt.swapaxes(-1, -2), "gpt", "each matrix were transposed"),
        (gpt[::-1], "gpt", "mu ran over t, z, y, x"),
        (links[..., [3, 0, 1, 2], :, :], "numpy", "mu ran over t, x, y, z"),
    ]:
        with pytest.raises(
            InputError, match=f'not in layout "{layout}".* would be 0.[56].*{cause}'
        ):
            Configuration.from_numpy(array, layout=layout, **ON)
    hot = reference.random_links(LATTICE, roughness=10)
    assert abs(Configuration.from_numpy(hot).plaquette) < 0.02


@pytest.mark.mpi(min_size=4)
def test_ranks_in_another_order_are_refused(links):
    theirs = in_layout("pyquda", links, (0, 0, POSITION[3], POSITION[2]))
    with pytest.raises(InputError, match=r"blocks do not fit together along z.*position"):
        Configuration.from_numpy(theirs, layout="pyquda", **ON)


def test_faces_are_weighed_as_plain_numpy_does(ours, links):
    field, z, t = unwrap(ours), links[..., 2, :, :], links[..., 3, :, :]
    coordinates = Window.whole(field.lattice).coordinates()
    (found,) = misorder._across_faces(field.links, coordinates, [4.0] * 4, [0.0, 0.0, 1.0, 0.0])
    expected = 0
    for axis, other in (3, links[..., 0, :, :]), (2, links[..., 1, :, :]), (0, t):
        loops = z @ np.roll(other, -1, 1) @ reference.dagger(other @ np.roll(z, -1, axis))
        expected += np.einsum("...ii", loops).real[:, 3::4].sum()
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ([1 / 3.5] * 3 + [1], r"along x, y, z carry a factor 0\.2857, as for an anisotropy"),
        ([np.exp(0.1j), 1, 1, np.exp(0.4j)], "along x, t carry phases, as for twisted boundaries"),
    ],
)
def test_factors_in_the_links_are_named(links, factors, cause):
    theirs = in_layout("pyquda", links * np.reshape(factors, (4, 1, 1)))
    with pytest.raises(InputError, match=cause):
        fix(Configuration.from_numpy(theirs, layout="pyquda", **ON), "landau")


def test_arrays_on_a_card_stay_there(ours, links):
    if RANKS.device_name != "cuda":
        with pytest.raises(InputError, match='to_cupy is for links on device "cuda"'):
            ours.to_cupy()
        return
    cupy, theirs = sys.modules["cupy"], in_layout("pyquda", links)
    counts = getattr(cupy, "counts", {"uploaded": 0, "downloaded": 0})  # The stand-in has them.
    before = counts["uploaded"] + counts["downloaded"]
    taken = Configuration.from_numpy(cupy.asarray(theirs), layout="pyquda", **ON)
    assert np.array_equal(taken.to_cupy(layout="pyquda").get(), theirs)
    assert counts["uploaded"] + counts["downloaded"] - before < theirs.nbytes / 2
    single = Configuration.from_numpy(cupy.asarray(links.astype(np.complex64)))
    assert np.array_equal(single.to_cupy().get(), links.astype(np.complex64)[single.block])
    with pytest.raises(InputError, match="the array is on a card"):
        Configuration.from_numpy(cupy.asarray(links), device="cpu")
