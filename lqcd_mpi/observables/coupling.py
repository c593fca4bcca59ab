"""The running coupling of the ghost-gluon vertex: alpha_s = g^2 (p^2 D_T) (p^2 G)^2 / (4 pi)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lqcd_mpi.lattice.links import coupling
from lqcd_mpi.observables.jackknife import Estimate, Values, jackknife


def running_coupling(entry: Mapping[str, Any]) -> tuple[Values, Estimate]:
    """From an entry of results.json: p^2 and alpha_s, where both propagators have the momentum."""
    ghost, gluon = entry["ghost"], entry["propagator"]

    def class_of(k: Sequence[int]) -> tuple[tuple[int, int], ...]:
        return tuple(
            sorted((n, min(i % n, -i % n)) for i, n in zip(k, entry["lattice"], strict=True))
        )

    places = {class_of(k): n for n, k in enumerate(gluon["momenta"])}
    shared = [n for n, k in enumerate(ghost["momenta"]) if class_of(k) in places]
    theirs = [places[class_of(ghost["momenta"][n])] for n in shared]
    both = (
        np.array(gluon["transverse"]["samples"])[:, theirs],
        np.array(ghost["samples"])[:, shared],
    )
    p2 = np.array(ghost["p2"])[shared]
    scale = coupling(entry["beta"]) ** 2 * p2**3 / (4 * np.pi)
    return p2, jackknife(np.stack(both, 1), entry["bin_size"], lambda m: scale * m[0] * m[1] ** 2)
