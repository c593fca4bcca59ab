"""The choices that decide the result of a gauge fixing."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from lqcd_mpi.checks import one_of, real_number, whole_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import GAUGES, resolve
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.lattice.links import coupling
from lqcd_mpi.parallel.grid import Extents

SOLVERS = ("auto", "lbfgs", "relax")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """As a result stores them. `beta` is 0 where it is not known. Make them with `checked`."""

    gauge: str
    alpha: float
    beta: float
    seed: int
    solver: str
    omega: float
    tol: float
    max_iter: int | None
    copies: int
    random_start: bool
    residual: bool

    @staticmethod
    def checked(
        *,
        gauge: str,
        alpha: float | None,
        beta: float | None,
        seed: int,
        solver: str,
        omega: float,
        tol: float,
        max_iter: int | None,
        copies: int | None,
        random_start: bool,
        residual: bool,
    ) -> Settings:
        """From the arguments of `fix`, or the command's options of the same names."""
        if not 0 < omega < 2:
            raise InputError(f"omega must lie between 0 and 2, not {omega}")
        gauge, alpha = resolve(gauge, alpha)
        return Settings(
            gauge=gauge,
            alpha=real_number(alpha or 0.0, "alpha", zero_allowed=True),
            beta=0.0 if beta is None else real_number(beta, "beta"),
            seed=whole_number(seed, "seed", 0),
            solver=one_of(solver, "solver", SOLVERS).replace("auto", "lbfgs"),
            omega=float(omega),
            tol=real_number(tol, "tol"),
            max_iter=None if max_iter is None else whole_number(max_iter, "max-iter", 1),
            copies=1 if copies is None else whole_number(copies, "copies", 1),
            random_start=bool(random_start) or copies is not None,
            residual=bool(residual),
        )

    def __post_init__(self) -> None:
        if self.alpha and not self.definition.takes_alpha:
            others = " or ".join(name for name, gauge in GAUGES.items() if gauge.takes_alpha)
            raise InputError(f"alpha has no meaning in {self.gauge} gauge: use {others}")
        if self.residual and not self.definition.by_slice:
            others = " or ".join(name for name, gauge in GAUGES.items() if gauge.by_slice)
            raise InputError(f"residual is for {others} gauge: {self.gauge} leaves no g(t) free")
        if self.alpha_g2 > 1e6:
            raise InputError(f"alpha g^2 must be at most 1e6: alpha = {self.alpha} is too large")

    @property
    def definition(self) -> Gauge:
        return GAUGES[self.gauge]

    @property
    def by_relaxation(self) -> bool:
        return self.solver == "relax"

    @property
    def g(self) -> float:
        return coupling(self.beta)

    @property
    def alpha_g2(self) -> float:
        return self.alpha * self.g**2

    def completed(self, beta: float | None, extents: Extents) -> Settings:
        """For one configuration. The softest modes, and so the effort, go as L^2."""
        effort = max(20000, round(20000 * math.sqrt(math.prod(extents) / 16**4)))
        return replace(self, beta=beta or 0.0, max_iter=self.max_iter or effort)

    def identity(self) -> dict[str, Any]:
        """What must agree for two runs to be the same run. Effort may differ."""
        unused = ["max_iter"] if self.by_relaxation else ["max_iter", "omega"]
        return {name: value for name, value in asdict(self).items() if name not in unused}

    def identity_of_checkpoint(self) -> dict[str, Any]:
        """g(t) is fixed after all that a checkpoint holds."""
        return {name: value for name, value in self.identity().items() if name != "residual"}
