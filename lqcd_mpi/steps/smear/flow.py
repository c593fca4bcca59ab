"""The gradient flow, dU/dt = [C U^+] U / 2, by Luescher's Runge-Kutta scheme of third order.

For the Wilson action C is the sum of the staples. Symanzik's has 5/3 of that, and -1/12 of the
rectangles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lqcd_mpi.checks import real_number
from lqcd_mpi.lattice import Field, Links
from lqcd_mpi.lattice.halo import exchange_with_edges
from lqcd_mpi.lattice.kernel import Integer, Site, Sums, Views, field_of
from lqcd_mpi.lattice.staples import PlaneView, planes_of, rectangles, staples
from lqcd_mpi.steps.smear.smearing import Smearing
from lqcd_mpi.steps.smear.stout import MOST_DRIFT, drift
from lqcd_mpi.su3.group import exp, terms_for
from lqcd_mpi.su3.matrix import ALGEBRA_REALS, TWO_ROW_REALS, Matrix, su3_product

# A stage's exponent is so much of the drift in one step, and so much of the exponent before.
_STAGES = (1 / 4, 0.0), (8 / 9, -17 / 9), (3 / 4, -1.0)
# Beyond these, the scheme makes the shortest waves grow.
_STABLE_STEP = {"wilson": 0.15, "symanzik": 0.11}
# Over Wilson's drift: the last stage's weights add up to 19/9, and Symanzik's paths to 23/12.
_MOST_EXPONENT = {"wilson": 19 / 9, "symanzik": 19 / 9 * 23 / 12}
_MOST_STEPS = 10**7


@field_of(TWO_ROW_REALS)
def _flowed_link(
    x: Site, fields: Views, mu: Integer, planes: Sequence[PlaneView], weights: Sums, terms: int
) -> Matrix:
    (link, exponent, *longer), around = fields, staples(x, mu, planes)
    if longer:
        around = around * (5 / 3) - longer[0].matrix(x) * (1 / 12)
    before = link.su3(x)
    exponent[x] = turn = drift(before, around) * weights[0] + exponent.algebra(x) * weights[1]
    return su3_product(exp(turn, terms), before)


@dataclass(frozen=True, kw_only=True)
class Flow(Smearing):
    """To the flow time `t`, in equal steps that are no longer than `step`."""

    t: float = 1.0
    step: float = 0.02
    action: Literal["wilson", "symanzik"] = "wilson"

    name = "flow"

    def __post_init__(self) -> None:
        real_number(self.t, "t")
        self._limit(_STABLE_STEP[self.action], "step")
        self._limit(_MOST_STEPS * real_number(self.step, "step"), "t")

    @property
    def sweeps(self) -> int:
        return math.ceil(self.t / self.step * (1 - 1e-12))

    @property
    def reach(self) -> int:
        return len(_STAGES) * (1 if self.action == "wilson" else 2)

    @property
    def bytes_per_site(self) -> int:
        return 1400 if self.action == "wilson" else 2500

    def sweep(self, links: Links, out: Links) -> None:
        exponents = [Field(link.lattice, ALGEBRA_REALS) for link in links]
        terms = terms_for(self.t / self.sweeps * MOST_DRIFT * _MOST_EXPONENT[self.action])
        for stage, (of_drift, of_exponent) in enumerate(_STAGES):
            if stage:
                exchange_with_edges(*out)
                links, out = out, links
            longer = [rectangles(links)] if self.action == "symanzik" else []
            weights = of_drift * self.t / self.sweeps, of_exponent
            for mu, fields in enumerate(zip(links, exponents, *longer, strict=True)):
                _flowed_link(
                    fields, np.uint64(mu), planes_of(links, mu), weights, terms, out=out[mu]
                )
            del longer
