"""How far a gauge fixing has come: all that a checkpoint holds. Collective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.runs import attributes_of_run
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import completed
from lqcd_mpi.su3.matrix import TWO_ROW_REALS

_FIELDS = ("current", "frame", "best")
_TABLES = ("history", "copies")
_COUNTS = ("stage", "attempt", "copy_start", "stage_start")


@dataclass
class State:
    """
    current: G of the stage under way, if one is.
    frame: G of this copy's finished stages, if any, and `stage` counts them.
    best: G of the best copy so far.
    history: functional and theta, for each sweep or evaluation.
    copies: functional and theta, for each finished copy.
    attempt: how many times the last stage has started afresh.
    copy_start, stage_start: the length of the history when this copy and this stage began.
    """

    current: Field | None = None
    frame: Field | None = None
    best: Field | None = None
    history: list[tuple[float, float]] = field(default_factory=list)
    copies: list[tuple[float, float]] = field(default_factory=list)
    stage: int = 0
    attempt: int = 0
    copy_start: int = 0
    stage_start: int = 0

    def save(self, path: Path, identity: Mapping[str, Any]) -> None:
        present = {name: g for name in _FIELDS if (g := getattr(self, name))}
        fields = {name: [completed(g.copy(np.float64))] for name, g in present.items()}
        tables = {name: np.reshape(getattr(self, name), (-1, 2)) for name in _TABLES}
        counts = {name: getattr(self, name) for name in _COUNTS}
        with new_file(fields["current"][0].lattice.ranks, path) as partial:
            hdf5.write(partial, fields, tables, {**identity, **counts})

    @staticmethod
    def load(path: Path, identity: Mapping[str, Any], lattice: Lattice) -> State:
        """A fresh state if there is no checkpoint."""
        if not lattice.ranks.on_root(path.exists):
            return State()
        remedy = "--overwrite discards it"
        stored = lattice.ranks.on_root(lambda: attributes_of_run(path, identity, remedy))
        with about(f"{path} ({remedy})"):
            fields, tables, _, damage = hdf5.read_datasets(path, lattice)
            if damage:
                raise InputError(damage)
        # Older checkpoints do not count the stages: a frame was always the first of them.
        stored.setdefault("stage", int("frame" in fields))
        parts: dict[str, Any] = {name: stored[name] for name in _COUNTS}
        parts |= {name: g.copy(reals=TWO_ROW_REALS) for name, (g,) in fields.items()}
        parts |= {name: list(map(tuple, table.tolist())) for name, table in tables.items()}
        return State(**parts)
