"""What a gauge's file tells the rest of the package."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.gauges.stored import Condition
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.solvers.problem import Problem


class Task(NamedTuple):
    """One gauge fixing. `source` is i g Lambda, and is zero where alpha is."""

    source: Field
    alpha_g2: float
    by_relaxation: bool


class Stage(NamedTuple):
    """A problem, posed on the links as the stages before have left them.

    `name` shows in the progress line. `theta` is where it ends, if not at the tolerance.
    """

    name: str
    problem: Callable[[Links], Problem]
    theta: float | None = None


class Plan(NamedTuple):
    """Copies are compared by the last of `each_copy`; `on_best_copy` then goes on from the best."""

    each_copy: Sequence[Stage]
    on_best_copy: Stage | None = None


@dataclass(frozen=True, kw_only=True)
class Gauge:
    """
    Attributes
    ----------
    label: its name in figures.
    plan: the stages that reach it.
    conditions: of finished links and i g Lambda, by other kernels than the solver's: for each time
        slice, the means of g^2 times the functional and of theta. They may look two slices away.
    bytes_per_site: the memory that fixing takes, with the links.
    takes_alpha: whether it has a gauge parameter, and so a Lambda.
    by_slice: each time slice is fixed by itself, from its spatial links alone.
    has_faddeev_popov: its condition is on dA, so that M is its Faddeev-Popov operator.
    why_not_open: the reason, if it cannot be had with open boundaries.
    checked_by_measure: at alpha = 0, links that bear its name are tested against `condition`.
    theta_name: heads the column in the table that `fix` prints.
    info_keys: what `info` calls the "value" or the "theta" of `condition` at Lambda = 0.
    advice: what else to try when the effort has run out.
    caveat: said at alpha > 0 to those who got this gauge without naming it.
    """

    label: str
    plan: Callable[[Task], Plan]
    conditions: Callable[[Links, Field | None], NDArray[np.float64]]
    bytes_per_site: int
    takes_alpha: bool = False
    by_slice: bool = False
    has_faddeev_popov: bool = False
    why_not_open: str = ""
    checked_by_measure: bool = True
    theta_name: str = "theta"
    info_keys: dict[str, str] = field(default_factory=dict)
    advice: str = "--random-start takes another path"
    caveat: str = ""

    def overall(self, conditions: NDArray[np.float64]) -> Condition:
        """Where slices are fixed apart, a mean theta would hide one that has not converged."""
        values, thetas = conditions.T
        theta = thetas.max() if self.by_slice else thetas.mean()
        return Condition(float(values.mean()), float(theta))

    def condition(self, links: Links, source: Field | None) -> Condition:
        return self.overall(self.conditions(links, source))
