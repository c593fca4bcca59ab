"""The inverse of the Faddeev-Popov operator between plane waves. Collective."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.observables.plane_waves import PlaneWaves
from lqcd_mpi.solvers.linear.inversion import RESIDUAL, Inversion
from lqcd_mpi.solvers.linear.lanczos import BlockLanczos
from lqcd_mpi.solvers.linear.operator import Form


class GhostSolves:
    def __init__(self, operator: FaddeevPopov) -> None:
        self._operator = operator
        self._quick = BlockLanczos(operator) if operator.is_symmetric else None

    @functools.cached_property
    def _general(self) -> Inversion:
        return Inversion(self._operator)

    def at(self, k: NDArray[np.int64], show: Callable[[float], None]) -> Form:
        """sum_xy exp(-i p (x - y)) (M^-1)_ab(x, y) / Vol, as [a][b]."""
        waves = PlaneWaves(lattice := self._operator.lattice, k)
        form = (self._quick and self._quick.form(waves, show)) or self._one_by_one(k, waves, show)
        return Form(waves.between_exponentials(form.matrix) / lattice.volume, form.residual)

    def _one_by_one(
        self, k: NDArray[np.int64], waves: PlaneWaves, show: Callable[[float], None]
    ) -> Form:
        if not self._operator.has_zero_modes:
            raise InputError("M is not positive, so the links are at no minimum: fix them again")
        columns, worst = [], 0.0
        for number, source in enumerate(waves):
            show(number / len(waves))
            solution, residual = self._general.solve(source)
            if not residual < RESIDUAL:
                raise InputError(
                    f"M is singular, or nearly so: the ghost has no value at k = {k.tolist()}, "
                    f"where its residual stays at {residual:.1e}"
                )
            columns.append(waves.overlaps(solution))
            worst = max(worst, residual)
        return Form(np.transpose(columns), worst)
