"""Errors of any function of an ensemble's means: the jackknife, and its correction for chains."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.analysis.autocorrelation import (
    LEAST_CONFIGURATIONS,
    Chains,
    gamma_method,
    plainly_correlated,
)
from lqcd_mpi.observables.presentation import Values

# The length of a chain, in tau_int, that gives a sound error.
_LONG_ENOUGH = 50


class Estimate(NamedTuple):
    """A mean with its errors. `error` is the one to publish.

    It is the larger of the two statistical errors, with any systematic one in quadrature. The
    jackknife's is None with fewer than two bins. `tau_int`, and the error that allows for it, are
    None with too few configurations.

    Attributes
    ----------
    mean, error, error_jackknife, error_autocorrelated, tau_int, error_systematic
        Each has the shape of what was estimated.
    """

    mean: Values
    error: Values | None
    error_jackknife: Values | None
    error_autocorrelated: Values | None
    tau_int: Values | None
    error_systematic: Values | None = None

    def times(self, factor: float) -> "Estimate":
        """The same in another unit."""
        scaled = Estimate._make(None if x is None else np.asarray(x * factor) for x in self)
        return scaled._replace(tau_int=self.tau_int)

    def as_lists(self) -> dict[str, Any]:
        """The fields as plain lists for JSON, with None for a value that is not a number."""
        parts = self._asdict().items()
        return {key: x if x is None else np.ma.masked_invalid(x).tolist() for key, x in parts}


class _Means(Mapping[str, Values]):
    """The mean of each column, without the configurations that are `left_out`."""

    def __init__(
        self, samples: Mapping[str, Values], totals: Mapping[str, Values], left_out: slice
    ) -> None:
        self._samples, self._totals, self._left_out = samples, totals, left_out

    def __getitem__(self, name: str) -> Values:
        part = self._samples[name][self._left_out]
        return (self._totals[name] - part.sum(axis=0)) / (len(self._samples[name]) - len(part))

    def __iter__(self) -> Iterator[str]:
        return iter(self._samples)

    def __len__(self) -> int:
        return len(self._samples)


def bins_of(chains: Chains, bin_size: int) -> list[slice]:
    """Cuts the configurations into jackknife bins, none of which spans two chains.

    A chain's remainder is spread among its own bins.
    """
    sizes = [len(b) for c in chains for b in np.array_split(c, max(1, len(c) // bin_size))]
    edges = np.cumsum([0, *sizes]).tolist()
    return [*map(slice, edges[:-1], edges[1:])]


class Resampling:
    """Estimates functions of the means of `samples`, which are by column.

    Without `chains`, the configurations are one chain with no gaps.
    """

    def __init__(self, samples: Mapping[str, Values], bin_size: int, chains: Chains = ()) -> None:
        self._samples, self._count = samples, max(map(len, samples.values()), default=0)
        self._chains = chains or [range(self._count)]
        self._totals = {name: values.sum(axis=0) for name, values in samples.items()}
        self._bins = bins_of(self._chains, bin_size)

    def means(self, left_out: slice) -> Mapping[str, Values]:
        return _Means(self._samples, self._totals, left_out)

    def of(self, function: Callable[[slice], Any]) -> Estimate:
        """A function of the configurations that are left out, with its errors.

        Its autocorrelation is that of the function's change when each one is left out.
        """
        mean, count, binned = np.asarray(function(slice(0))), len(self._bins), None
        if count > 1:
            left_out = np.array([*map(function, self._bins)], float)
            binned = np.sqrt((count - 1) * left_out.var(axis=0))
        if self._count < LEAST_CONFIGURATIONS:
            return Estimate(mean, binned, binned, None, None)
        if count < self._count:
            left_out = np.array([*map(function, bins_of(self._chains, 1))], float)
        left_out -= left_out.mean(axis=0)
        left_out *= 1 - self._count
        tau_int, correlated = gamma_method(left_out, self._chains)
        error = correlated if binned is None else np.fmax(binned, correlated)
        return Estimate(mean, error, binned, correlated, tau_int)


def chain_too_short(samples: Mapping[str, Values], chains: Chains) -> str | None:
    """A warning, if there is plain autocorrelation and the chains are too short to estimate it."""
    longest, slowest = 0.0, ""
    for name, values in samples.items():
        if (is_plain := plainly_correlated(values, chains)).any():
            times = np.sort(gamma_method(values - values.mean(axis=0), chains)[0].ravel()[is_plain])
            # Of many noisy estimates, the very greatest is chance.
            longest, slowest = max((longest, slowest), (times[len(times) * 9 // 10], name))
    if (count := sum(map(len, chains))) >= _LONG_ENOUGH * longest:
        return None
    return (
        f"its configurations are autocorrelated (tau_int = {longest:.1f} for {slowest}). `error` "
        f"allows for that, but a sound estimate takes {_LONG_ENOUGH * longest:.0f} of them, and "
        f"there are {count}"
    )


def jackknife(
    samples: Values, bin_size: int = 1, function: Callable[[Values], Values] = lambda mean: mean
) -> Estimate:
    """A function of the samples' mean over axis 0, with its errors."""
    resampling = Resampling({"": samples}, bin_size)
    return resampling.of(lambda left_out: function(resampling.means(left_out)[""]))
