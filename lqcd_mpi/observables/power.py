"""The power of A_mu and of dA in each class of momenta, found slice by slice. Collective.

Each slice goes to its spatial modes, and on the shelf. Each team then takes a share of those modes
at all times, and transforms them in time. So memory need not grow with the number of slices.
"""

from typing import NamedTuple

import numpy as np

from lqcd_mpi.fields.slices import Shelf
from lqcd_mpi.gauges.between_slices import as_field, residual_rotations
from lqcd_mpi.gauges.gluon_field import gluon_on, scaled_links
from lqcd_mpi.gauges.stored import delta_f
from lqcd_mpi.lattice import MATRIX, Field
from lqcd_mpi.lattice.kernel import FieldView, Site, field_of
from lqcd_mpi.lattice.links import mean_matrices
from lqcd_mpi.observables.observable import Sample
from lqcd_mpi.observables.orbits import classes_of_modes, orbits_of
from lqcd_mpi.observables.slice_power import SlicePower
from lqcd_mpi.spectral.modes import bind_to_modes
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, Matrix

# Of the modes that are transformed in time at once.
_CHUNK_BYTES = 2**23


class Power(NamedTuple):
    """Sums of Tr A A^+ / Vol over the momenta of each [|k_t|][class in space], in 1 / a_s."""

    spatial: np.ndarray
    temporal: np.ndarray
    divergence: np.ndarray
    spatial_divergence: np.ndarray


@field_of(MATRIX)
def _between(x: Site, link: FieldView, left: FieldView, right: FieldView) -> Matrix:
    return left.su3(x) @ link.matrix(x) @ right.su3(x).dagger


def _in_modes(field: Field) -> np.ndarray:
    bind_to_modes(field, directions=3)()
    return field.to_host()


def power_by_slice(field: Sample) -> np.ndarray:
    """The power of the spatial A on each slice, over V, as [t][class in space]."""
    slices, orbits = field.slices, orbits_of(field.geometry.extents[:3], field.geometry.weights)
    found = np.zeros((slices.length, len(orbits.k)))
    with slices.windows.ranks.together():
        power = SlicePower(orbits, slices.lattice)
        for time in slices.own_times:
            for mu in range(3):
                gluon = gluon_on(slices.link_at(time, mu), field.gluon_field)
                found[time] += field.geometry.weights[mu] * power.of([gluon])
    return slices.windows.ranks.sum(found) / (2 * field.g) ** 2


def _rotations(field: Sample) -> np.ndarray | None:
    """The g(t) that Coulomb gauge leaves free. Unfixed, it would spoil all at unequal times."""
    if not (field.gauge and field.gauge.by_slice):
        return None
    slices = field.slices

    def means_of(rotations: np.ndarray | None, gluon_field: str) -> np.ndarray:
        with slices.windows.ranks.together():
            links = (_link_at(field, time, 3, rotations) for time in slices.own_times)
            own = [mean_matrices(scaled_links(link, gluon_field))[0] for link in links]
        return np.array(slices.windows.teams.collect(own))

    return residual_rotations(slices.windows.ranks, field.gluon_field, means_of)


def _link_at(field: Sample, time: int, mu: int, rotations: np.ndarray | None) -> Field:
    link, slice_at = field.slices.link_at(time, mu), field.slices.windows.slice_at
    if rotations is None:
        return link
    return _between(link, *(as_field(rotations, slice_at(t)) for t in (time, time + (mu == 3))))


def _shelve(field: Sample, shelf: Shelf, chunks: list[slice]) -> None:
    """Shelves the spatial modes of the four 2 i g A, and of the divergence of the first three.

    There is an array for each time and chunk of slots.
    """
    rotations, weights = _rotations(field), field.geometry.weights
    with field.slices.windows.ranks.together():
        for time in field.slices.own_times:
            links = [_link_at(field, time, mu, rotations) for mu in range(4)]
            gluons = [gluon_on(link, field.gluon_field) for link in links]
            modes = [*map(_in_modes, [*gluons, delta_f(links[:3], weights, field.gluon_field)])]
            for number, slots in enumerate(chunks):
                shelf.put((time, number), np.stack([part[slots] for part in modes]))


def _waves_in_time(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The real orthonormal waves in time as [wave][t], and the |k| of each."""
    k = (np.arange(length) + 1) // 2
    is_sine = (np.arange(length) % 2 == 0) & (k > 0)
    waves = np.cos(2 * np.pi * (np.outer(k, np.arange(length)) / length - is_sine[:, None] / 4))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True), k


def gluon_power(field: Sample) -> Power:
    slices, orbits, weights = (
        field.slices,
        orbits_of(field.geometry.extents[:3], field.geometry.weights),
        field.geometry.weights,
    )
    classes, teams = classes_of_modes(orbits, slices.lattice), slices.across
    rounds = 1 + classes.size * slices.length * 5 * 8 * ALGEBRA_REALS // (_CHUNK_BYTES * teams.size)
    edges = np.linspace(0, len(classes), rounds * teams.size + 1).astype(int)
    chunks, (waves, k) = [*map(slice, edges[:-1], edges[1:])], _waves_in_time(slices.length)
    found = np.zeros((len(Power._fields), slices.length // 2 + 1, len(orbits.k)))
    with slices.shelf() as shelf:
        _shelve(field, shelf, chunks)
        for first in range(0, len(chunks), teams.size):
            sent = [
                [shelf.get((t, first + n)) for t in slices.own_times] for n in range(teams.size)
            ]
            series = np.stack([part for parts in teams.exchange(sent) for part in parts], axis=1)
            x, y, z, t, in_space = series
            whole = in_space + weights[3] * (t - np.roll(t, 1, axis=0))
            terms = zip(
                (0, 0, 0, 1, 2, 3), (x, y, z, t, whole, in_space), (*weights, 1, 1), strict=True
            )
            places = k[:, None, None] * len(orbits.k) + classes[chunks[first + teams.rank]]
            for kind, values, weight in terms:
                modes = np.tensordot(waves, values, 1)
                power = weight * np.einsum("kscl,kscl->ksl", modes, modes)
                found[kind].ravel()[...] += np.bincount(
                    places.ravel(), power.ravel(), found[0].size
                )
    return Power(*slices.windows.ranks.sum(found) / (2 * field.g) ** 2)
