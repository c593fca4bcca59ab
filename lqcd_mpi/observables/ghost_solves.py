"""The inverse of the Faddeev-Popov operator between plane waves. Collective.

A form here is sum_xy exp(-i p (x - y)) (M^-1)_ab(x, y) / Vol, as [a][b].
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.lattice import Field, key_for
from lqcd_mpi.lattice.links import link_trace
from lqcd_mpi.observables.observable import ShowShare, share_of
from lqcd_mpi.observables.plane_waves import PlaneWaves
from lqcd_mpi.solvers.linear.first_orders import FirstOrders
from lqcd_mpi.solvers.linear.inversion import RESIDUAL, Inversion
from lqcd_mpi.solvers.linear.lanczos import MAX_SOURCES, BlockLanczos
from lqcd_mpi.solvers.linear.operator import Form

# Of a guess. More would lessen the noise a little where M is positive, but raise it elsewhere.
_STEPS = 2


class _Probe(NamedTuple):
    """A `guess` at the form among the waves of `k`, and the `weights` of the source to test it."""

    k: NDArray[np.int64]
    guess: np.ndarray
    weights: np.ndarray


def random_signs(axes: np.ndarray, key: int) -> np.ndarray:
    """A sign for each column. It turns with the column, whose own sign is a matter of rounding."""
    return np.sign(np.random.default_rng(key).normal(size=len(axes)) @ axes)


class GhostSolves:
    def __init__(self, operator: FaddeevPopov) -> None:
        self._operator, self._lattice = operator, operator.lattice

    @functools.cached_property
    def _quick(self) -> BlockLanczos | None:
        return BlockLanczos(self._operator) if self._operator.is_symmetric else None

    @functools.cached_property
    def _general(self) -> Inversion:
        return Inversion(self._operator)

    def exact(self, momenta: NDArray[np.int64], show: ShowShare) -> list[Form]:
        """The forms, from a solve for each wave and colour."""
        return [self._at(k, share_of(show, n, len(momenta))) for n, k in enumerate(momenta)]

    def sampled(self, momenta: NDArray[np.int64], show: ShowShare) -> list[Form]:
        """Forms whose traces are unbiased estimates, from one solve each.

        A random sum of the waves finds the trace of what a cheap guess lacks. Its noise comes only
        from the parts off the diagonal, and the guess knows axes in which those are small.
        """
        probes = list(self._probes(momenta, share_of(show, 0, 2)))
        batches = [probes[n : n + MAX_SOURCES] for n in range(0, len(probes), MAX_SOURCES)]
        return [
            form
            for n, batch in enumerate(batches)
            for form in self._corrected(batch, share_of(share_of(show, 1, 2), n, len(batches)))
        ]

    def _at(self, k: NDArray[np.int64], show: ShowShare) -> Form:
        waves = PlaneWaves(self._lattice, k)
        if not (self._quick and (form := self._quick.form(waves, show))):
            columns, residuals = [], []
            for number, source in enumerate(waves):
                show(number / len(waves))
                column, residual = self._solved(k, waves, source)
                columns.append(column)
                residuals.append(residual)
            form = Form(np.transpose(columns), max(residuals))
        return Form(waves.between_exponentials(form.matrix), form.residual)

    def _solved(
        self, k: NDArray[np.int64], waves: PlaneWaves, source: Field
    ) -> tuple[np.ndarray, float]:
        """The products of M^-1 `source` with the waves, and its residual, for any M."""
        if not self._operator.has_zero_modes:
            raise InputError("M is not positive, so the links are at no minimum: fix them again")
        solution, residual = self._general.solve(source)
        if not residual < RESIDUAL:
            raise InputError(
                f"M is singular, or nearly so: the ghost has no value at k = {k.tolist()}, "
                f"where its residual stays at {residual:.1e}"
            )
        return waves.overlaps(solution), residual

    def _probes(self, momenta: NDArray[np.int64], show: ShowShare) -> Iterator[_Probe]:
        operator = self._operator
        orders = FirstOrders(operator, operator.is_symmetric)
        # The links seed the signs, so each field has its own, and the same on any ranks.
        seed = f"{link_trace(operator.links):.9f}"
        for number, k in enumerate(momenta):
            show(number / len(momenta))
            form, axes = orders.guess(PlaneWaves(self._lattice, k), _STEPS)
            yield _Probe(k, form, axes @ random_signs(axes, key_for("ghost", seed, k.tolist())))

    def _corrected(self, probes: Sequence[_Probe], show: ShowShare) -> Iterator[Form]:
        def waves_of(probe: _Probe) -> PlaneWaves:
            return PlaneWaves(self._lattice, probe.k)

        # Lanczos judges the sum of the values, so they must be alike in size.
        sizes = [abs(np.trace(probe.guess)) / self._lattice.volume for probe in probes]
        sources = (
            waves_of(probe).mixed(probe.weights / size**0.5)
            for probe, size in zip(probes, sizes, strict=True)
        )
        together = self._quick and self._quick.form(sources, show)
        for n, probe in enumerate(probes):
            waves, (k, guess, weights) = waves_of(probe), probe
            if together:
                value, residual = together.matrix[n, n] * sizes[n], together.residual
            else:
                show(n / len(probes))
                column, residual = self._solved(k, waves, waves.mixed(weights))
                value = weights @ column
            lacking = (value - weights @ guess @ weights) / len(waves)
            yield Form(waves.between_exponentials(guess + lacking * np.eye(len(waves))), residual)
