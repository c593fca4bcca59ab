"""The form that a search for a root has in a checkpoint."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.links import anti_hermitian, hermitian
from lqcd_mpi.solvers.roots.multipliers import Multipliers
from lqcd_mpi.solvers.roots.schedule import Phase, Schedule
from lqcd_mpi.solvers.roots.soft_modes import SoftModes
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS


def _in_pairs(soft: SoftModes) -> dict[str, list[Field]]:
    """Two su(3) elements fit in the 18 reals that a dataset has for each site."""
    vectors = [*soft.modes, soft.travelled]
    return {f"soft_{n // 2}": vectors[n : n + 2] for n in range(0, len(vectors), 2)}


def _places(packed: Field) -> list[np.ndarray]:
    return [packed.body[:, start : start + ALGEBRA_REALS] for start in (0, ALGEBRA_REALS)]


def _packed(pair: list[Field]) -> Field:
    packed = Field(pair[0].lattice, MATRIX_REALS)
    for vector, place in zip(pair, _places(packed), strict=False):
        place[...] = vector.body
    return packed


def parts_of(
    memory: Multipliers,
) -> tuple[dict[str, Callable[[], Field]], dict[str, np.ndarray], dict[str, Any]]:
    fields: dict[str, Callable[[], Field]] = {}
    schedule, tables = memory.schedule, {}
    if memory.field:
        fields["multipliers"] = partial(hermitian, memory.field)
        tables["schedule"] = np.array(schedule.thetas)
    if memory.soft:
        fields |= {name: partial(_packed, pair) for name, pair in _in_pairs(memory.soft).items()}
        tables["soft_gains"] = memory.soft.gains
    return fields, tables, {"phase": schedule.phase.name, "repairs": memory.repairs}


def from_parts(
    fields: Mapping[str, Field], tables: Mapping[str, np.ndarray], attributes: Mapping[str, Any]
) -> Multipliers:
    if "multipliers" not in fields:
        return Multipliers()
    field = anti_hermitian(fields["multipliers"]).copy(np.float32)
    if "phase" not in attributes:  # Of an earlier release, whose soft modes are of other steps.
        return Multipliers(field, schedule=Schedule(Phase.COOL))
    schedule = Schedule(Phase[attributes["phase"]], tables["schedule"].tolist())
    memory = Multipliers(field, None, schedule, attributes["repairs"])
    if "soft_gains" in tables:
        memory.soft = SoftModes(field.lattice)
        memory.soft.gains = tables["soft_gains"]
        for name, pair in _in_pairs(memory.soft).items():
            for vector, place in zip(pair, _places(fields[name]), strict=False):
                vector.body[...] = place
    return memory
