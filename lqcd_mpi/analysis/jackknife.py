"""Jackknife errors, with binning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.observables.presentation import Values


class Estimate(NamedTuple):
    """`error` is None when there are fewer than two bins."""

    mean: Values
    error: Values | None

    def as_lists(self) -> dict[str, Any]:
        """For JSON, with null for what is not a number."""
        parts = self._asdict().items()
        return {key: x if x is None else np.ma.masked_invalid(x).tolist() for key, x in parts}


def jackknife(
    samples: Values, bin_size: int = 1, function: Callable[[Values], Values] = lambda mean: mean
) -> Estimate:
    """Of a function of the mean over axis 0. Samples left over are spread among the bins."""
    whole, count = function(samples.mean(axis=0)), len(samples) // bin_size
    if count < 2:
        return Estimate(whole, None)
    total = samples.sum(axis=0)
    left_out = [
        function((total - part.sum(axis=0)) / (len(samples) - len(part)))
        for part in np.array_split(samples, count)
    ]
    return Estimate(whole, np.sqrt((count - 1) * np.var(left_out, axis=0)))
