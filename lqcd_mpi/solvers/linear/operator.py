"""What the linear solvers ask of an operator on su(3) fields, and what they return."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.spectral.modes import Filter, Preconditioner

MAX_STEPS = 20000


class Operator(Protocol):
    """A linear map A of su(3) fields.

    `inverse_laplacian` preconditions it, and drops the constants.
    """

    lattice: Lattice
    inverse_laplacian: Filter

    def normal_preconditioner(self) -> Preconditioner:
        """A preconditioner P for A^T W A, where W is the inverse Laplacian."""

    def bind(
        self, field: Field, image: Field, other: Field, transposed: bool = False
    ) -> Callable[[], list[float]]:
        """A call that sets `image` to A `field`, in the precision of `field`.

        It returns the products of `field` with `image` and with `other`.
        """


class Form(NamedTuple):
    """<a, A^-1 b> for several sources, as [a][b].

    `residual` is the largest root of <r, P r> / <b, P b>, with P the inverse Laplacian.
    """

    matrix: np.ndarray
    residual: float
