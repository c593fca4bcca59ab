"""Judges finished links, by other kernels than the solvers'."""

from dataclasses import asdict
from typing import Any

import numpy as np

from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.gauges.stored import divergence_by_slice
from lqcd_mpi.io.header import one_line
from lqcd_mpi.io.stream import Piece, Stream
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.links import anti_hermitian
from lqcd_mpi.lattice.windows import Columns


def origin_of(name: str, checksum: str) -> dict[str, str]:
    return {"name": one_line(name), "input_checksum": checksum}


def settings_to_store(settings: Settings, input_beta: float | None) -> dict[str, Any]:
    return asdict(settings) | {"input_beta": input_beta or 0.0, "g": settings.g}


def conditions(links: Links, source: Field | None, settings: Settings) -> Columns:
    """For each time slice. `source` is i g Lambda. Collective."""
    by_slice = settings.definition.conditions
    own = by_slice(links, source)
    divergence = own if by_slice is divergence_by_slice else divergence_by_slice(links, source)
    return {"own": own, "divergence": divergence}


def verdict(table: Columns, settings: Settings) -> dict[str, Any]:
    """From the `conditions` of all times."""
    found = settings.definition.overall(table["own"])
    return {
        "converged": found.theta < settings.tol,
        "theta": found.theta,
        "theta_R": float(table["divergence"][:, 1].mean()),
        "functional": found.value / settings.g**2,
    }


def theta_in_32_bits(result: Stream, settings: Settings) -> float:
    """Of the links once they are rounded. Collective."""

    def judge(piece: Piece) -> Columns:
        source = anti_hermitian(piece.extras["lambda"]) if settings.alpha else None
        if source:
            source.body *= result.metadata["g"]
        rounded = [link.copy(np.float32).copy(np.float64) for link in piece.links]
        return {"own": settings.definition.conditions(rounded, source)}

    return settings.definition.overall(result.scan(judge)["own"]).theta
