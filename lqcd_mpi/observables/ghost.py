"""The ghost propagator, from plane-wave sources. Collective.

G(p) = Re sum_a sum_xy exp(i p (x - y)) (M^-1)_aa(x, y) / (8 Vol), where M is inverted among the
fields of zero mean. That takes a cosine and a sine for each of the 8 colours.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.parallel.grid import Extents, spell
from lqcd_mpi.solvers.linear import ConjugateGradients, LeastSquares
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

_ON_DIAGONAL, _ON_AXES = 6, 3


def ghost_momenta(extents: Extents, wanted: Sequence[Extents] | None) -> NDArray[np.int64]:
    """By default some along the diagonal, closer at small p, and the lowest along x and t."""
    if wanted is None:
        shortest = min(extents)
        steps = np.linspace(1, (shortest // 2) ** 0.5, _ON_DIAGONAL) ** 2
        steps = np.unique(
            np.maximum(steps.round(), np.arange(_ON_DIAGONAL) + 1).clip(max=shortest // 2)
        )
        wanted = [tuple(round(n * extent / shortest) for extent in extents) for n in steps]
        for mu in (0, 3):
            counts = range(1, min(_ON_AXES, extents[mu] // 2) + 1)
            wanted += [tuple(n * (nu == mu) for nu in range(4)) for n in counts]
    for k in wanted:
        if not np.mod(k, extents).any():
            raise InputError(
                f"the ghost has no propagator at k = {k}: on {spell(extents)} p is zero"
            )
    return np.array(list(dict.fromkeys(wanted)))


def ghost_propagator(
    operator: FaddeevPopov, momenta: NDArray[np.int64], show: Callable[[float], None]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each momentum, G and the largest residual of its solves."""
    lattice, layout = operator.lattice, operator.lattice.layout
    quick = ConjugateGradients(operator) if operator.is_symmetric else None
    general, source = LeastSquares(operator), Field(lattice, ALGEBRA_REALS)
    values, residuals = np.zeros((2, len(momenta)))
    for n, k in enumerate(momenta):
        turns = sum(layout.coordinates(mu) * k[mu] / lattice.extents[mu] for mu in range(4))
        has_sine = bool(np.mod(2 * k, lattice.extents).any())
        waves = [wave(2 * np.pi * turns) for wave in (np.cos, np.sin)[: 1 + has_sine]]
        for colour in range(ALGEBRA_REALS):
            show((n + colour / ALGEBRA_REALS) / len(momenta))
            for wave in waves:
                source.body[:, colour] = wave
                form = (quick and quick.form(source)) or general.form(source)
                values[n] += form.value / (ALGEBRA_REALS * lattice.volume)
                residuals[n] = max(residuals[n], form.residual)
            source.body[:, colour] = 0
    return values, residuals
