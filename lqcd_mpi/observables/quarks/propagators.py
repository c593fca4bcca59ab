"""What is measured of the quark on one configuration. Collective.

In momentum space the fields have the continuum's normalisation, so that S = 2 kappa M^-1.
Matrices are 4 x 4 in spin, and are averaged over colour: a global rotation leaves no more of
their means.
"""

from typing import NamedTuple

import numpy as np

from lqcd_mpi.lattice import Field, Links
from lqcd_mpi.lattice.arithmetic import sums_of_reals
from lqcd_mpi.observables.observable import ShowShare
from lqcd_mpi.observables.quarks.dirac import Action, Dirac
from lqcd_mpi.observables.quarks.gammas import SPINS
from lqcd_mpi.observables.quarks.solves import Solver
from lqcd_mpi.observables.quarks.spinors import spin_products, squared_norm, unit_source
from lqcd_mpi.su3.matrix import COLOURS

BYTES_PER_SITE = 7400


class Waves(NamedTuple):
    """From plane waves of one momentum, or of two.

    propagators: S(p) of each, as [momentum][spin][spin].
    pairs: the mean of conj(chi_n[a, b]) chi_0[c, d] over the sites, as [n][a][b][c][d], where
        chi_n(x) is exp(-i p_n x) times the propagator from wave n.
    """

    propagators: np.ndarray
    pairs: np.ndarray


class Propagators:
    """`show` gets the share that is done of so many `wanted`, each of twelve sources."""

    def __init__(self, links: Links, action: Action, show: ShowShare, wanted: int) -> None:
        self._dirac, self._batches = Dirac(links, action), 0
        self._solver = Solver(self._dirac, lambda: show(self._batches / (wanted * len(COLOURS))))

    def _solutions(self, p: np.ndarray, colour: int, is_point: bool) -> list[Field]:
        self._dirac.set_momentum(p)
        sources = [
            unit_source(self._dirac.lattice, spin, colour, is_point) for spin in range(SPINS)
        ]
        solutions = self._solver.solve(sources)
        self._batches += 1
        return solutions

    def pion(self, p: np.ndarray) -> np.ndarray:
        """The sum of |M^-1|^2 over each time slice, with the boundaries of the momentum p."""
        each = (x for colour in COLOURS for x in self._solutions(p, colour, is_point=True))
        return np.sum([squared_norm.by_slice(solution)[:, 0] for solution in each], axis=0)

    def waves(self, *momenta: np.ndarray) -> Waves:
        propagators = np.zeros((len(momenta), SPINS, SPINS), complex)
        pairs = np.zeros((len(momenta), *[SPINS] * 4), complex)
        for colour in COLOURS:
            each = [self._solutions(p, colour, is_point=False) for p in momenta]
            for n, solutions in enumerate(each):
                totals = np.array([sums_of_reals(solution) for solution in solutions]).view(complex)
                propagators[n] += totals[:, colour :: len(COLOURS)].T
                products = [[spin_products(x, y) for y in each[0]] for x in solutions]
                pairs[n] += np.einsum("bdac->abcd", products)
            del each, solutions
        norm, terms = 2 * self._dirac.kappa, len(COLOURS) * self._dirac.lattice.volume
        return Waves(propagators * norm / terms, pairs * norm**2 / terms)
