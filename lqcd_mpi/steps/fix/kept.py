"""What a fixing keeps on its way: G at the looser tolerances, and that of every copy."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from lqcd_mpi.lattice import SU3, Field


class Variant(NamedTuple):
    """One of a fixing's results. With no `copy` it is the best one. Copies count from 0."""

    tol: float
    copy: int | None = None


class Mark(NamedTuple):
    """The part of the history that leads to a kept G, and what that G reaches."""

    start: int
    stop: int
    functional: float
    theta: float


class Kept(NamedTuple):
    transform: Field
    mark: Mark


# The tolerance under which a copy's last G is kept, so that --tol may change in between.
FINAL = 0.0
AllKept: TypeAlias = dict[Variant, Kept]


def parts_of(kept: AllKept) -> tuple[dict[str, Field], dict[str, np.ndarray]]:
    """The fields and the tables that a checkpoint has for them."""
    fields = {f"kept{n}": one.transform for n, one in enumerate(kept.values())}
    rows = [(*variant, *one.mark) for variant, one in kept.items()]
    return fields, {"kept": np.array(rows, float)} if rows else {}


def from_parts(
    fields: Mapping[str, Field], tables: Mapping[str, np.ndarray], scale: float
) -> AllKept:
    """The inverse of `parts_of`. The functionals are multiplied by `scale`."""
    return {
        Variant(tol, int(copy)): Kept(
            fields[f"kept{n}"].copy(kind=SU3), Mark(int(start), int(stop), value * scale, theta)
        )
        for n, (tol, copy, start, stop, value, theta) in enumerate(
            np.asarray(tables.get("kept", ())).tolist()
        )
    }
