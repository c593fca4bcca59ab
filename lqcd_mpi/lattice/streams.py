"""Random fields that depend on a key and the global site, never on the ranks or the lanes."""

import functools
import hashlib

import numpy as np

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.kernel import FieldView, Integer, Site, field_of
from lqcd_mpi.lattice.packing import put_sites
from lqcd_mpi.su3.group import project
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, TWO_ROW_REALS, Algebra, Matrix
from lqcd_mpi.su3.random import Stream


def key_for(*labels: object) -> np.uint64:
    """A Philox key from a seed and whatever else tells this stream from the others."""
    text = "\0".join(map(str, labels)).encode(errors="surrogateescape")
    return np.uint64(int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little"))


@functools.cache
def site_numbers(lattice: Lattice) -> Field:
    field, numbers = Field(lattice, 1), lattice.site_numbers()
    put_sites([field], np.arange(len(numbers)), numbers[:, None, None])
    return field


def stream_at(x: Site, key: Integer, numbers: FieldView) -> Stream:
    return Stream(key, numbers.load(x)[0].to_integer())


@field_of(ALGEBRA_REALS)
def _draw_algebra(x: Site, numbers: FieldView, key: Integer) -> Algebra:
    return Algebra(stream_at(x, key, numbers).gaussians(ALGEBRA_REALS))


@field_of(TWO_ROW_REALS)
def _draw_group(x: Site, numbers: FieldView, key: Integer) -> Matrix:
    return project(Matrix.from_reals(stream_at(x, key, numbers).gaussians(TWO_ROW_REALS)))


def gaussian_algebra(lattice: Lattice, key: np.uint64) -> Field:
    """Each of the 8 components has unit variance."""
    return _draw_algebra(site_numbers(lattice), key)


def random_group(lattice: Lattice, key: np.uint64, reals: int, first_site: int = 0) -> Field:
    """Uniform in the Haar measure of SU(3). A time slice gives its place by `first_site`."""
    numbers = site_numbers(lattice).copy()
    numbers.body += first_site
    return _draw_group(numbers, key, out=Field(lattice, reals))
