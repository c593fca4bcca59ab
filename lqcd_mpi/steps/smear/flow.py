"""The gradient flow, dU/dt = [C U^+] U / 2, by Luescher's Runge-Kutta scheme of third order.

For the Wilson action C is the sum of the staples. Symanzik's has 5/3 of that, and -1/12 of the
rectangles. With open boundaries the Wilson flow is openQCD's: on the two end slices, the one staple
that a spatial link has in time counts twice.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lqcd_mpi.checks import real_number
from lqcd_mpi.lattice import ALGEBRA, Field, Links
from lqcd_mpi.lattice.kernel import Constant, Integer, Site, SiteKernel, Sums, Views, link_along
from lqcd_mpi.lattice.staples import rectangles
from lqcd_mpi.sites.sums import for_each
from lqcd_mpi.steps.smear.drift import (
    MOST_DRIFT,
    drift,
    find_plaquettes,
    plaquette_fields,
    weights_of_open_ends,
)
from lqcd_mpi.steps.smear.smearing import Smearing
from lqcd_mpi.su3.group import exp, terms_for
from lqcd_mpi.su3.matrix import su3_product

# A stage's exponent is so much of the drift in one step, and so much of the exponent before.
_STAGES = (1 / 4, 0.0), (8 / 9, -17 / 9), (3 / 4, -1.0)
# Beyond these steps the scheme makes the shortest waves grow: 2.5127 over their rates, which are 16
# and 80/3. Symanzik's is 20 in space alone.
_STABLE_STEP, _STABLE_IN_SPACE = {"wilson": 0.15, "symanzik": 0.094}, 0.125
# Over Wilson's drift: the last stage's weights add up to 19/9, and Symanzik's paths to 23/12.
_MOST_EXPONENT = {"wilson": 19 / 9, "symanzik": 19 / 9 * 23 / 12}
_MOST_STEPS = 10**7


@SiteKernel
def _stage(x: Site, fields: Sequence[Views], weights: Sums, terms: int) -> None:
    out, links, plaquettes, exponents, longer, end_weights = fields

    def flow(mu: Integer) -> None:
        force = drift(x, mu, links, plaquettes, *(one.load(x)[0] for one in end_weights))
        link = link_along(links, mu).as_factor
        if longer:
            rectangles = (link.su3(x) @ link_along(longer, mu).matrix(x)).algebra() * -0.5
            force = force * (5 / 3) - rectangles * (1 / 12)
        exponent = link_along(exponents, mu)
        exponent[x] = turn = force * weights[0] + exponent.algebra(x) * weights[1]
        link_along(out, mu)[x] = su3_product(exp(turn, terms), link.su3(x))

    for_each(x, len(links), flow)


@dataclass(frozen=True, kw_only=True)
class Flow(Smearing):
    """The gradient flow to the time `t`, in equal steps that are no longer than `step`."""

    t: float = 1.0
    step: float = 0.02
    action: Literal["wilson", "symanzik"] = "wilson"

    name = "flow"

    def __post_init__(self) -> None:
        real_number(self.t, "t")
        if self.step > max(_STABLE_STEP.values()):  # Too long even for those who mean it.
            self._limit(self._stable_step, "step")
        self._limit(_MOST_STEPS * real_number(self.step, "step"), "t")

    @property
    def sweeps(self) -> int:
        return math.ceil(self.t / self.step * (1 - 1e-12))

    @property
    def reach(self) -> int:
        return len(_STAGES) * (1 if self.action == "wilson" else 2)

    @property
    def bytes_per_site(self) -> int:
        return 1600 if self.action == "wilson" else 2900

    @property
    def _stable_step(self) -> float:
        return max(_STABLE_STEP[self.action], _STABLE_IN_SPACE if self.spatial else 0)

    @property
    def growth(self) -> float:
        return math.inf if self.step > self._stable_step else 1.0

    @property
    def stable_range(self) -> str:
        return f"a step up to {self._stable_step}"

    @property
    def weighs_open_ends(self) -> bool:
        return self.action == "wilson" and not self.spatial

    def form_factor(self, p2: Sequence[np.ndarray]) -> np.ndarray:
        return np.exp(-self.t * sum(x + x * x / 12 * (self.action == "symanzik") for x in p2))

    def sweep(self, links: Links, out: Links, kept: list[Field]) -> None:
        for _ in self.stages(links, out, kept, self.t / self.sweeps):
            pass

    def stages(
        self, links: Links, out: Links, kept: list[Field], step: float, known: Links = ()
    ) -> Iterator[Links]:
        """A `sweep` by a step that may be shorter than its own. Yields each stage's exponents.

        The plaquettes of the links may be `known`.
        """
        kept[:] = kept or [
            *(Field(u.lattice, ALGEBRA) for u in links),
            *plaquette_fields(links),
            *(weights_of_open_ends(links[3]) if self.weighs_open_ends else ()),
        ]
        count = len(links)
        exponents, plaquettes = kept[:count], kept[count : count + math.comb(count, 2)]
        end_weights = kept[count + len(plaquettes) :]
        terms = terms_for(self.t / self.sweeps * MOST_DRIFT * _MOST_EXPONENT[self.action])
        for stage, (of_drift, of_exponent) in enumerate(_STAGES):
            if stage:
                links, out, known = out, links, ()
            if not known:
                find_plaquettes(links, plaquettes)
            longer = rectangles(links) if self.action == "symanzik" else []
            fields = out, links, known or plaquettes, exponents, longer, end_weights
            _stage(fields, (of_drift * step, of_exponent), Constant(terms))
            del longer, fields
            yield exponents
