"""What a solver needs from a gauge, and what it reports."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

from lqcd_mpi.lattice import Field
from lqcd_mpi.lattice.patch import Patch
from lqcd_mpi.spectral.modes import Preconditioner


class Reading(NamedTuple):
    """`value` is summed over the lattice; `theta` is the mean that the gauge stops on."""

    value: float
    theta: float


# Called after every sweep or evaluation with the best G so far. False ends the solve.
Monitor: TypeAlias = Callable[[Reading, Field], bool]


class Problem(Protocol):
    """A functional of the gauge transformation G. Its methods are collective.

    on_right: steps are G exp(w) if true, and exp(w) G if not.
    single_precision_theta: below this theta, single precision cannot resolve the gradient.
    rounding_scale: rounding blurs the value by about this, times the machine epsilon.
    memory: how many steps L-BFGS should remember.
    remembered_reals: the size of the fields in which it does so: three digits may be enough.
    damps_on_rise: sites of one parity are coupled, so a sweep can overshoot.
    start_key: random bits for the `head_start` of a random start, or else 0.
    """

    on_right: bool
    single_precision_theta: float
    rounding_scale: float
    memory: int
    remembered_reals: int
    damps_on_rise: bool
    start_key: int

    def preconditioner(self) -> Preconditioner:
        """Roughly the inverse of the Hessian."""

    def head_start(self, transform: Field) -> int:
        """Bring a rough G nearer, by means of its own. Returns their cost in evaluations."""

    def evaluate(self, transform: Field, gradient: Field) -> Reading:
        """In the precision of `transform`. The value changes by <w, gradient> in a step w."""

    def sweep(self, transform: Field, omega: float) -> Reading:
        """Relax the even sites, then the odd ones. The reading is one taken on the way."""


@runtime_checkable
class Linearisable(Problem, Protocol):
    def hessian(
        self, transform: Field, step: Field, image: Field, other: Field
    ) -> Callable[[], list[float]]:
        """A call that sets `image` to the Hessian at `transform` times `step`, in single precision.

        It returns the products of `step` with `image` and with `other`.
        """


@runtime_checkable
class Equations(Problem, Protocol):
    """R(G) = 0 for an su(3) field R. As a Problem, its value is <R, W R>/2 for some weight W."""

    def residual(self, transform: Field, out: Field) -> float:
        """Set `out` to R, computed in the precision of `transform`. Returns theta."""

    def pull_back(self, force: Field, gradient: Field) -> float:
        """Set `gradient` to J^T W `force`, where J is the Jacobian at the last `residual`.

        Returns <force, W force>/2. The two fields may be the same.
        """

    def push_forward(self, step: Field, out: Field) -> None:
        """Set `out` to the root of W, times J `step`."""

    def smooth(self, source: Field, out: Field) -> None:
        """Apply a preconditioner P under which P J^T W J has no eigenvalue above 2."""

    def roughen(self, source: Field, out: Field) -> None:
        """Apply the inverse of P."""

    def on_patch(self, patch: Patch, transform: Field) -> tuple[Equations, Field]:
        """The same equations and G inside the patch, while G stays on its rim and beyond."""

    def roughness(self, transform: Field) -> float:
        """Among roots, a lower one is to be preferred."""
