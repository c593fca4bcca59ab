"""The Wilson flow in steps as long as a bound on their error allows. Collective.

The three stages of a step also make a scheme of second order (Fritzsch and Ramos, arXiv:1301.4388).
The error is the distance between the two, as the root mean square over the links along x.
"""

import math

from lqcd_mpi.lattice import ALGEBRA, SU3, Field, Links
from lqcd_mpi.lattice.links import empty_links
from lqcd_mpi.solvers.vectors import combine, products
from lqcd_mpi.steps.smear.flow import Flow

LONGEST_STEP, MOST_ERROR = 0.1, 3e-4
# The weights of the stages' exponents in the difference of the two schemes.
_DIFFERENCE = 3 / 4, -5 / 4, 1.0
# A step is planned for this share of the length that would just meet the bound.
_MARGIN = 0.95


class AdaptiveFlow:
    """Flows a list of links in two rows, in place."""

    def __init__(self, links: list[Field]) -> None:
        self._links, self._lattice, self._kept = links, links[0].lattice, list[Field]()
        self._spare, self._saved = (empty_links(self._lattice, SU3) for _ in range(2))
        self._flow, self._length = Flow(t=LONGEST_STEP, step=LONGEST_STEP), LONGEST_STEP

    def advance(self, time: float, known: Links = ()) -> None:
        """Flows on for that time in equal steps, or again in shorter ones if those fail.

        The plaquettes of the links may be `known`.
        """
        _assign(self._saved, self._links)
        while True:
            count = math.ceil(time / self._length * (1 - 1e-12))
            errors = [self._step(time / count, () if n else known) for n in range(count)]
            is_good = max(errors) <= MOST_ERROR
            error = errors[-1] if is_good else max(errors)
            # The error goes as the cube of the step.
            allowed = _MARGIN * time / count * (MOST_ERROR / max(error, 1e-30)) ** (1 / 3)
            self._length = min(allowed, LONGEST_STEP)
            if is_good:
                return
            _assign(self._links, self._saved)

    def _step(self, length: float, known: Links) -> float:
        """Takes one step, and returns its error."""
        difference = Field(self._lattice, ALGEBRA)
        stages = self._flow.stages([*self._links], [*self._spare], self._kept, length, known)
        for exponents, weight in zip(stages, _DIFFERENCE, strict=True):
            combine(difference, [difference, exponents[0]], [1, weight])
        self._links[:], self._spare = self._spare, [*self._links]
        return math.sqrt(products(difference, [difference])[0] / self._lattice.volume)


def _assign(targets: Links, sources: Links) -> None:
    for target, source in zip(targets, sources, strict=True):
        target.assign(source)
