"""Notices links, or a Lambda, that an ensemble holds twice. Collective."""

import math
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


class Repeats:
    def __init__(self) -> None:
        self._links: list[tuple[NDArray[np.float64], str]] = []
        self._lambdas: list[tuple[tuple[Any, Any], NDArray[np.float64], str]] = []

    def are_new(self, field: GaugeField, links: Links) -> bool:
        """Warns of `links` that have been seen before."""
        mark = _fingerprint(links)
        for earlier, subject in self._links:
            if abs(mark - earlier).max() < _SAME:
                field.lattice.ranks.warn(
                    f"{field.subject}: the same links as {subject}: counted once"
                )
                return False
        self._links.append((mark, field.subject))
        return True

    def check_lambda(self, field: GaugeField, divergence: NDArray[np.float64]) -> None:
        """Where no labels say which Lambda it was, any spectrum of dA that repeats does."""
        key = field.metadata.get("seed"), field.metadata.get("name")
        for earlier_key, earlier, subject in self._lambdas:
            if (None not in key and key == earlier_key) or np.allclose(
                divergence, earlier, _SAME, 0
            ):
                field.lattice.ranks.warn(
                    f"{field.subject}: the same Lambda as {subject}, so the errors are too small: "
                    f"fix streams in one command, or each with its own --seed"
                )
                break
        self._lambdas.append((key, divergence, field.subject))
