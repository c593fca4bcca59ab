"""How far a gauge fixing has come: all that a checkpoint holds, and its form there."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Couplings
from lqcd_mpi.lattice import SU3, Field
from lqcd_mpi.lattice.links import completed, product
from lqcd_mpi.solvers.roots.multipliers import Multipliers
from lqcd_mpi.steps.fix import kept, stored_multipliers
from lqcd_mpi.steps.fix.kept import FINAL, AllKept, Kept, Mark, Variant

FIELDS = ("current", "frame", "best")
TABLES = ("history", "copies")
COUNTS = ("stage", "best_copy", "attempt", "copy_start", "stage_start")
TO_DO = math.inf, math.inf

# A checkpoint's fields, tables and attributes.
Parts: TypeAlias = tuple[Mapping[str, Field], Mapping[str, np.ndarray], Mapping[str, Any]]
# The same for writing: each field is made only when its turn comes.
LazyParts: TypeAlias = tuple[dict[str, Callable[[], Field]], dict[str, np.ndarray], dict[str, Any]]


def rank_of(copy: tuple[float, float], tolerance: float) -> tuple[bool, float]:
    """The key by which copies are sorted: converged ones first, and then by their functional."""
    functional, theta = copy
    return not theta < tolerance, functional


def _whole(transform: Field) -> Field:
    return completed(transform.copy(np.float64))


@dataclass
class State:
    """
    current: G of the stage under way, if one is, and `multipliers` are its solver's.
    frame: G of this copy's finished stages, if any, and `stage` counts them.
    best: G of the best copy so far, which is number `best_copy`.
    kept: G for the further results that are wanted.
    history: functional and theta, for each sweep or evaluation.
    copies: functional and theta, for each finished copy; TO_DO for one that is to be made again.
    attempt: how often the last stage was trapped, and began afresh on a copy of its own.
    copy_start, stage_start: the length of the history when this copy and this stage began.
    tol, max_iter: the terms under which the copies were made.
    """

    current: Field | None = None
    multipliers: Multipliers = field(default_factory=Multipliers)
    frame: Field | None = None
    best: Field | None = None
    kept: AllKept = field(default_factory=dict)
    history: list[tuple[float, float]] = field(default_factory=list)
    copies: list[tuple[float, float]] = field(default_factory=list)
    stage: int = 0
    best_copy: int = 0
    attempt: int = 0
    copy_start: int = 0
    stage_start: int = 0
    tol: float = 0.0
    max_iter: int = 0

    def next_copy(self) -> int:
        return [*self.copies, TO_DO].index(TO_DO)

    @property
    def reach(self) -> tuple[int, int]:
        return len(self.history), self.next_copy()

    def snapshot(self) -> State:
        return replace(self, history=[*self.history], copies=[*self.copies], kept={**self.kept})

    def end_copy(
        self, transform: Field, reached: tuple[float, float], goal: float, copies: int, keep: bool
    ) -> None:
        """Enters the copy under way, which is one of so many `copies`.

        Its G is dropped unless it is the best so far, or all are to be kept.
        """
        number = self.next_copy()
        self.frame, self.stage, self.copies[number : number + 1] = None, 0, [reached]
        new, old = (rank_of(self.copies[n], goal) for n in (number, self.best_copy))
        loser = self.best_copy if (has_won := self.best is None or new < old) else number
        if has_won:
            self.best, self.best_copy = transform, number
        if keep:
            self.keep(Variant(FINAL, number), transform, *reached)
        elif loser != self.best_copy:
            self.forget(loser)
        if self.next_copy() < copies:
            self.copy_start = len(self.history)

    def keep(self, variant: Variant, transform: Field, functional: float, theta: float) -> None:
        mark = Mark(self.copy_start, len(self.history), functional, theta)
        self.kept[variant] = Kept(transform, mark)

    def forget(self, copy: int) -> None:
        """Drops what is kept of that copy."""
        self.kept = {key: one for key, one in self.kept.items() if key.copy != copy}

    def kept_for(self, wanted: Variant) -> Kept | None:
        """The G of that result, or None if it is the best copy's last one."""
        copy = self.best_copy if wanted.copy is None else wanted.copy
        if wanted.copy is not None and Variant(FINAL, copy) not in self.kept:
            raise InputError(f"the checkpoint has lost copy {copy + 1}: run the command again")
        last = None if wanted.copy is None else self.kept[Variant(FINAL, copy)]
        return self.kept.get(Variant(wanted.tol, copy), last)

    def renew(self, tol: float, max_iter: int, goal: float | None) -> None:
        """If tol or max_iter changed, redoes the copies that did not reach their goal."""
        if (tol, max_iter) == (self.tol, self.max_iter):
            return
        goal = goal or min(tol, self.tol)
        if short := [n for n, (_, theta) in enumerate(self.copies) if not theta < goal]:
            self.current, self.multipliers, self.frame = None, Multipliers(), None
            self.stage = self.attempt = 0
            if self.best_copy in short:  # Of the others, G is gone.
                short, self.best = list(range(len(self.copies))), None
            self.copies = [TO_DO if n in short else copy for n, copy in enumerate(self.copies)]
        if short or tol != self.tol:
            self.copy_start = len(self.history)
        self.tol, self.max_iter = tol, max_iter

    def parts(self) -> LazyParts:
        fields, tables, numbers = stored_multipliers.parts_of(self.multipliers)
        fields |= {name: partial(_whole, g) for name in FIELDS if (g := getattr(self, name))}
        tables |= {name: np.reshape(getattr(self, name), (-1, 2)) for name in TABLES}
        numbers |= {name: getattr(self, name) for name in (*COUNTS, "tol", "max_iter")}
        transforms, marks = kept.parts_of(self.kept)
        fields |= {name: partial(_whole, g) for name, g in transforms.items()}
        return fields, tables | marks, numbers

    @staticmethod
    def of(parts: Parts, g2: float) -> State:
        """The state in a checkpoint's parts.

        Its functionals are rescaled from the stored g^2 to this.
        """
        fields, tables, attributes = parts
        scale = [(Couplings.of(attributes).g2 or 1) / g2, 1]
        own: dict[str, Any] = {n: list(map(tuple, (tables[n] * scale).tolist())) for n in TABLES}
        own |= {n: fields[n].copy(kind=SU3) for n in FIELDS if n in fields}
        # Older checkpoints leave these to be worked out.
        ranks = [rank_of(copy, attributes["tol"]) for copy in own["copies"]]
        older = {"best_copy": ranks.index(min(ranks)) if ranks else 0, "max_iter": 0}
        stored = {**older, "stage": int("frame" in fields), **attributes}
        state = State(**own, **{name: stored[name] for name in (*COUNTS, "tol", "max_iter")})
        state.multipliers = stored_multipliers.from_parts(fields, tables, attributes)
        state.kept = kept.from_parts(fields, tables, scale[0])
        # In the stage on the best copy, they had G apart from that of the copy.
        is_last_stage = "phase" not in attributes and state.next_copy() == attributes["copies"]
        copy = state.frame if state.attempt else state.best
        if is_last_stage and state.current and copy:
            state.current = product(state.current, copy)
        return state
