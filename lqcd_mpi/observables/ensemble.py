"""Collects the observations of an ensemble. Every rank keeps them all."""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.header import PERIODIC
from lqcd_mpi.observables.kind import Kind
from lqcd_mpi.observables.observer import Observation
from lqcd_mpi.observables.repeats import same_lambda, same_links
from lqcd_mpi.parallel.ranks import Ranks


class Ensemble:
    """`ranks` hear its warnings."""

    def __init__(self, ranks: Ranks) -> None:
        self.ranks = ranks
        self.members: list[Observation] = []

    def add(self, new: Observation) -> None:
        if twin := next((old for old in self.members if same_links(new.marks, old.marks)), None):
            self.ranks.warn(f"{new.subject}: the same links as {twin.subject}: counted once")
            return
        if self.members:
            require_same(new.subject, new.kind, self.members[0].name, self.members[0].kind)
        elif new.kind.boundary != PERIODIC:
            self.ranks.warn(
                f"{new.subject}: open boundaries: the equal-time propagator is given for each time "
                f"slice, and what needs translation in time is left out"
            )
        if twin := next((old for old in self.members if same_lambda(new.marks, old.marks)), None):
            self.ranks.warn(
                f"{new.subject}: the same Lambda as {twin.subject}, so the errors are too small: "
                f"fix streams in one command, or each with its own --seed"
            )
        self.members.append(new.without_axes() if self.members else new)

    def samples(self) -> dict[str, NDArray[np.float64]]:
        """For each observable, its values as [configuration][point]."""
        names = self.members[0].values
        return {name: np.array([member.values[name] for member in self.members]) for name in names}


def require_same(subject: str, kind: Kind, first: str, its_kind: Kind) -> None:
    for key, here, before in zip(Kind._fields, kind, its_kind, strict=True):
        if here != before:
            plural = f"{key}s".replace("ys", "ies")
            raise InputError(
                f"{subject}: the ensemble mixes {plural}: {here} here, {before} in {first}"
            )
