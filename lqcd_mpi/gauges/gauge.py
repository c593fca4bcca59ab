"""What a gauge's file tells the rest of the package."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lqcd_mpi.gauges.stored import Condition, divergence_by_slice
from lqcd_mpi.lattice import Field, Links
from lqcd_mpi.solvers.problem import Problem


class Stage(NamedTuple):
    """A problem, posed on the links as the stages before have left them.

    `name` shows in the progress line. `theta` is where it ends, if not at the tolerance.
    """

    name: str
    problem: Callable[[Links], Problem]
    theta: float | None = None


class Plan(NamedTuple):
    """Copies are compared by the last of `each_copy`.

    `on_best_copy` is posed on the links as they came, and starts from the G of the best copy.
    """

    each_copy: Sequence[Stage]
    on_best_copy: Stage | None = None


@dataclass(frozen=True)
class Gauge:
    """Its fields are its parameters, under the names of their options. `source` is i g Lambda."""

    name: ClassVar[str]
    # Its name in figures, and that of its theta in tables.
    label: ClassVar[str]
    theta_name: ClassVar[str] = "theta"
    # What fixing takes, with links that it may use up.
    bytes_per_site: ClassVar[int] = 1000
    # Each time slice is fixed by itself, from its spatial links alone.
    by_slice: ClassVar[bool] = False
    # Its condition is on dA, so that M is its Faddeev-Popov operator.
    has_faddeev_popov: ClassVar[bool] = False
    # What else to try when the effort has run out.
    advice: ClassVar[str] = "--random-start, into another -o, takes another path"

    def parameters(self) -> dict[str, Any]:
        return {"gauge": self.name, "alpha": 0.0, **asdict(self)}

    def caveat(self) -> str:
        """For those who got this gauge without naming it."""
        return ""

    def plan(self, source: Field, g2: float, by_relaxation: bool) -> Plan:
        raise NotImplementedError

    def conditions(self, links: Links, source: Field | None) -> np.ndarray:
        """For each time slice, the means of g^2 times the functional and of theta. Collective.

        Of finished links, by other kernels than the solver's. They may look two slices away.
        """
        return divergence_by_slice(links, source)

    def overall(self, conditions: np.ndarray) -> Condition:
        """Where slices are fixed apart, a mean theta would hide one that has not converged."""
        values, thetas = conditions.T
        theta = thetas.max() if self.by_slice else thetas.mean()
        return Condition(float(values.mean()), float(theta))

    def condition(self, links: Links, source: Field | None = None) -> Condition:
        return self.overall(self.conditions(links, source))

    def facts(self, found: Condition) -> dict[str, float]:
        """What `info` shows of the condition at Lambda = 0."""
        return {self.theta_name: found.theta}

    def check_open_ends(self) -> None:
        """Refuses them, if they have no such gauge."""

    def why_not_in(self, links: Links, g2: float | None) -> str | None:
        """At alpha > 0, what shows without Lambda that links are not in this gauge. Collective."""
        found = Gauge().condition(links)
        if (trace := found.link_trace) < 0.1 or found.theta < 1e-8:
            return f"the link trace is {trace:.2g} and theta_F = {found.theta:.1e}"
        return None
