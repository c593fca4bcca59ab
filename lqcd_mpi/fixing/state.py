"""How far a gauge fixing has come: all that a checkpoint holds. Collective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.io.checksums import scidac_checksum
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.runs import attributes_of_run
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import anti_hermitian, completed, hermitian
from lqcd_mpi.lattice.windows import Window, Windows
from lqcd_mpi.solvers.multipliers import Multipliers
from lqcd_mpi.solvers.soft_modes import SoftModes
from lqcd_mpi.solvers.thermostat import Thermostat
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, MATRIX_REALS, TWO_ROW_REALS

FIELDS = ("current", "frame", "best")
TABLES = ("history", "copies")
COUNTS = ("stage", "best_copy", "attempt", "copy_start", "stage_start")
REMEDY = "--overwrite discards it"


def attributes_of(path: Path, identity: Mapping[str, Any]) -> dict[str, Any]:
    """Of a checkpoint, which is refused if it is another run's. Not collective."""
    return attributes_of_run(path, {k: v for k, v in identity.items() if k != "tol"}, REMEDY)


def rank_of(copy: tuple[float, float], tolerance: float) -> tuple[bool, float]:
    """Copies that converged come first, and among them the lowest functional."""
    functional, theta = copy
    return not theta < tolerance, functional


def _in_pairs(vectors: list[Field]) -> list[tuple[str, list[Field]]]:
    """Two su(3) elements fit in the 18 reals that a dataset has for each site."""
    return [(f"soft_{n // 2}", vectors[n : n + 2]) for n in range(0, len(vectors), 2)]


@dataclass
class State:
    """
    current: G of the stage under way, if one is, and `multipliers` are its solver's.
    frame: G of this copy's finished stages, if any, and `stage` counts them.
    best: G of the best copy so far, which is number `best_copy`.
    history: functional and theta, for each sweep or evaluation.
    copies: functional and theta, for each finished copy.
    attempt: how often the last stage was trapped, and began afresh on a copy of its own.
    copy_start, stage_start: the length of the history when this copy and this stage began.
    """

    current: Field | None = None
    multipliers: Multipliers = field(default_factory=Multipliers)
    frame: Field | None = None
    best: Field | None = None
    history: list[tuple[float, float]] = field(default_factory=list)
    copies: list[tuple[float, float]] = field(default_factory=list)
    stage: int = 0
    best_copy: int = 0
    attempt: int = 0
    copy_start: int = 0
    stage_start: int = 0

    def reopen_best_copy(self) -> None:
        """To take it further, when all copies are finished but none is good enough."""
        self.current, self.best = self.best, None
        del self.copies[self.best_copy]
        self.best_copy, self.copy_start = 0, len(self.history)
        self.stage_start = self.copy_start

    def save(self, path: Path, identity: Mapping[str, Any]) -> None:
        present = {name: g for name in FIELDS if (g := getattr(self, name))}
        fields = {name: [completed(g.copy(np.float64))] for name, g in present.items()}
        tables = {name: np.reshape(getattr(self, name), (-1, 2)) for name in TABLES}
        numbers = {name: getattr(self, name) for name in COUNTS}
        if self.multipliers.field:
            fields["multipliers"] = [hermitian(self.multipliers.field)]
            tables["thermostat"] = np.array(self.multipliers.thermostat.thetas)
            numbers["hot"] = self.multipliers.thermostat.hot
        if soft := self.multipliers.soft:
            tables["soft_gains"] = soft.gains
            for name, pair in _in_pairs([*soft.modes, soft.travelled]):
                fields[name] = [packed := Field(pair[0].lattice, MATRIX_REALS)]
                packed.body[:, : len(pair) * ALGEBRA_REALS] = np.hstack([v.body for v in pair])
        lattice = next(iter(present.values())).lattice
        with new_file(lattice.ranks, path) as partial:
            writer = hdf5.Writer(partial, Windows.whole(lattice), list(fields), tables)
            writer.add(Window.whole(lattice), fields)
            writer.finish({**identity, **numbers})

    @staticmethod
    def load(path: Path, identity: Mapping[str, Any], lattice: Lattice) -> State:
        """A fresh state if there is no checkpoint."""
        ranks, window = lattice.ranks, Window.whole(lattice)
        if not ranks.on_root(path.exists):
            return State()
        stored = ranks.on_root(lambda: attributes_of(path, identity))
        with about(f"{path} ({REMEDY})"):
            contents = ranks.on_root(lambda: hdf5.read_contents(path, lattice.extents))
            running = {name: scidac_checksum() for name in contents.fields}
            fields = {n: hdf5.read_field(path, n, window, running[n])[0] for n in running}
            if damage := contents.damage({n: running[n].total(ranks) for n in running}):
                raise InputError(damage)
            if "history" not in contents.tables:
                raise InputError("it is not a checkpoint of fix")
        return State.of(fields, contents.tables, stored, identity["tol"])

    @staticmethod
    def of(
        fields: Mapping[str, Field],
        tables: Mapping[str, NDArray[Any]],
        attributes: Mapping[str, Any],
        tolerance: float,
    ) -> State:
        """From what a checkpoint holds. Another tolerance renews the effort allowed."""
        stored = dict(attributes)
        parts: dict[str, Any] = {n: list(map(tuple, tables[n].tolist())) for n in TABLES}
        parts |= {n: fields[n].copy(reals=TWO_ROW_REALS) for n in FIELDS if n in fields}
        # Older checkpoints leave these two to be worked out.
        ranks = [rank_of(copy, stored["tol"]) for copy in parts["copies"]]
        stored.setdefault("best_copy", ranks.index(min(ranks)) if ranks else 0)
        stored.setdefault("stage", int("frame" in fields))
        state = State(**parts, **{name: stored[name] for name in COUNTS})
        if "multipliers" in fields:
            multipliers = anti_hermitian(fields["multipliers"]).copy(np.float32)
            thermostat = Thermostat(stored["hot"], tables["thermostat"].tolist())
            state.multipliers = Multipliers(multipliers, thermostat=thermostat)
        if "soft_gains" in tables:
            state.multipliers.soft = soft = SoftModes(fields["multipliers"].lattice)
            soft.gains = tables["soft_gains"]
            for name, pair in _in_pairs([*soft.modes, soft.travelled]):
                for vector, start in zip(pair, (0, ALGEBRA_REALS), strict=False):
                    vector.body[...] = fields[name].body[:, start : start + ALGEBRA_REALS]
        if stored["tol"] != tolerance:
            state.copy_start = len(state.history)
        return state
