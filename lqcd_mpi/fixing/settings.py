"""The choices that decide the result of a gauge fixing."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

GAUGES = ("driven", "landau", "rxi", "coulomb")
SOLVERS = ("auto", "lbfgs", "relax")


@dataclass(frozen=True)
class Settings:
    """`beta` is 0 where it is not known."""

    gauge: str
    alpha: float
    beta: float
    seed: int
    solver: str
    omega: float
    tol: float
    max_iter: int
    copies: int
    random_start: bool

    @property
    def g(self) -> float:
        return coupling(self.beta)

    @property
    def alpha_g2(self) -> float:
        return self.alpha * self.g**2

    def identity(self) -> dict[str, Any]:
        """What must agree for two runs to be the same run. Effort may differ."""
        unused = ["max_iter"] if self.solver == "relax" else ["max_iter", "omega"]
        return {name: value for name, value in asdict(self).items() if name not in unused}


def coupling(beta: float | None) -> float:
    return math.sqrt(6 / beta) if beta else 1.0


def difference(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """In words, the first way in which a stored run is not the wanted one."""
    for name, value in wanted.items():
        if stored.get(name) != value:
            if name == "input_checksum":
                return "was made from another input"
            return f"was made with {name} = {stored.get(name)}, not {value}"
    return None
