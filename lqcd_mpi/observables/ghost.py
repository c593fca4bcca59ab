"""The ghost propagator, from plane-wave sources. Collective.

G(p) = Re sum_a sum_xy exp(i p (x - y)) (M^-1)_aa(x, y) / (8 Vol), where M is inverted among the
fields of zero mean. That takes a cosine and a sine for each of the 8 colours.
"""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.parallel.grid import Extents, spell
from lqcd_mpi.solvers.lanczos import MAX_SOURCES, BlockLanczos
from lqcd_mpi.solvers.linear import Form, LeastSquares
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
    lattice = operator.lattice
    quick = BlockLanczos(operator) if operator.is_symmetric else None
    general = functools.cache(lambda: LeastSquares(operator))

    def forms_at(k: NDArray[np.int64], done: int) -> Iterator[Form]:
        def show_part(fraction: float) -> None:
            show((done + fraction) / len(momenta))

        if quick and (form := quick.form(_plane_waves(lattice, k), show_part)):
            yield form
            return
        for number, source in enumerate(_plane_waves(lattice, k)):
            show_part(number / MAX_SOURCES)
            yield general().form(source)

    values, residuals = np.zeros((2, len(momenta)))
    for n, k in enumerate(momenta):
        parts, reached = zip(*forms_at(k, n), strict=True)
        values[n], residuals[n] = sum(parts) / (ALGEBRA_REALS * lattice.volume), max(reached)
    return values, residuals


def _plane_waves(lattice: Lattice, k: NDArray[np.int64]) -> Iterator[Field]:
    """One field, filled anew each time."""
    turns = sum(lattice.layout.coordinates(mu) * k[mu] / lattice.extents[mu] for mu in range(4))
    has_sine, source = bool(np.mod(2 * k, lattice.extents).any()), Field(lattice, ALGEBRA_REALS)
    for wave in (np.cos, np.sin)[: 1 + has_sine]:
        values = wave(2 * np.pi * turns)
        for colour in range(ALGEBRA_REALS):
            source.body[:, colour] = values
            yield source
            source.body[:, colour] = 0
