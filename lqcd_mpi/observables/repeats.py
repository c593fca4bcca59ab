"""Notices links, or a Lambda, that an ensemble holds twice."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.streams import site_numbers

# Above what 32 bits, or another code's projection, can do to a link.
_SAME = 1e-5


def _fingerprint(links: Links) -> NDArray[np.float64]:
    """Sums of the links with erratic weights, in which rounding averages out, unlike a checksum."""
    lattice = links[0].lattice
    weights = site_numbers(lattice).body[:, 0] ** 1.5 * math.sqrt(2) % 1 + 0.5
    local = np.array([np.einsum("sl,scl->c", weights, link.body) for link in links])
    return lattice.ranks.sum(local.ravel()) / math.sqrt(lattice.volume)


@dataclass
class Marks:
    """`key` is the seed and name of Lambda, as far as they are known; `divergence` is D_L."""

    fingerprint: NDArray[np.float64]
    key: tuple[Any, Any]
    divergence: NDArray[np.float64] | None = None


def marks_of(field: GaugeField, links: Links) -> Marks:
    """Collective."""
    has_lambda = field.metadata.get("alpha")
    key = (field.metadata.get("seed"), field.metadata.get("name")) if has_lambda else (None, None)
    return Marks(_fingerprint(links), key)


def same_links(one: Marks, other: Marks) -> bool:
    return abs(one.fingerprint - other.fingerprint).max() < _SAME


def same_lambda(one: Marks, other: Marks) -> bool:
    """Where no labels say which Lambda it was, any spectrum of dA that repeats does."""
    if None not in one.key and one.key == other.key:
        return True
    if one.divergence is None or other.divergence is None:
        return False
    return np.allclose(one.divergence, other.divergence, _SAME, 0)
