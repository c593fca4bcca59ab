"""Stout smearing: U <- exp(rho [C U^+] / 2) U, where C is the sum of the staples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.lattice import Links
from lqcd_mpi.lattice.kernel import FieldView, Integer, Real, Site, field_of
from lqcd_mpi.lattice.staples import PlaneView, planes_of, staples
from lqcd_mpi.steps.smear.smearing import Smearing
from lqcd_mpi.su3.group import exp, terms_for
from lqcd_mpi.su3.matrix import TWO_ROW_REALS, Algebra, Matrix, su3_product

# Each of the six staples adds at most 4/3 to an eigenvalue of the drift.
MOST_DRIFT = 8


def drift(link: Matrix, paths_back: Matrix) -> Algebra:
    """[C U^+] / 2, from C^+."""
    return (link @ paths_back).algebra() * -0.5


@field_of(TWO_ROW_REALS)
def _stout_link(
    x: Site, link: FieldView, mu: Integer, planes: Sequence[PlaneView], rho: Real, terms: int
) -> Matrix:
    around, thin = staples(x, mu, planes), link.su3(x)
    return su3_product(exp(drift(thin, around) * rho, terms), thin)


@dataclass(frozen=True, kw_only=True)
class Stout(Smearing):
    rho: float = 0.125
    steps: int = 1

    name = "stout"

    def __post_init__(self) -> None:
        self._limit(0.5, "rho")  # As far as `exp` is exact.

    def sweep(self, links: Links, out: Links) -> None:
        terms = terms_for(self.rho * MOST_DRIFT)
        for mu, link in enumerate(links):
            _stout_link(link, np.uint64(mu), planes_of(links, mu), self.rho, terms, out=out[mu])
