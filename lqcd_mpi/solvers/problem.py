"""What a solver needs from a gauge, and what it reports."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from lqcd_mpi.lattice.field import Field
from lqcd_mpi.spectral.modes import Filter


class Reading(NamedTuple):
    """`value` is summed over the lattice; `theta` is the mean that the gauge stops on."""

    value: float
    theta: float


# Called after every sweep or evaluation with the best G so far. False ends the solve.
Monitor: TypeAlias = Callable[[Reading, Field], bool]


class Problem(Protocol):
    """A functional of the gauge transformation G. Its methods are collective.

    Attributes
    ----------
    on_right: steps are G exp(w) if true, and exp(w) G if not.
    single_precision_theta: below this theta, single precision cannot resolve the gradient.
    rounding_scale: rounding blurs the value by about this, times the machine epsilon.
    memory: how many steps L-BFGS should remember.
    damps_on_rise: sites of one parity are coupled, so a sweep can overshoot.
    """

    on_right: bool
    single_precision_theta: float
    rounding_scale: float
    memory: int
    damps_on_rise: bool

    def preconditioner(self) -> Filter:
        """Roughly the inverse of the Hessian."""

    def evaluate(self, transform: Field, gradient: Field) -> Reading:
        """In the precision of `transform`. The value changes by <w, gradient> in a step w."""

    def sweep(self, transform: Field, omega: float) -> Reading:
        """Relax the even sites, then the odd ones. The reading is one taken on the way."""
