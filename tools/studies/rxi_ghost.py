"""The tails of the ghost's distribution in R_xi gauge, and what they do to an estimate.

Run it again to resume.
"""

import argparse
import functools
import math
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from environments.commands import ensemble, remembered, table
from lqcd_mpi import fix, load, measure
from lqcd_mpi.analysis.outliers import winsorised
from lqcd_mpi.observables import ghost

_FEW, _DRAWS, _TAILS = 20, 20000, (10, 20, 40)


def dressing(path: Path, is_sampled: bool) -> float:
    """p^2 G at the lowest momentum."""
    result = fix(load(path), "rxi", alpha=options.alpha, gluon_field=options.gluon_field, tol=1e-10)
    with mock.patch.object(ghost, "SAMPLED_FROM", 0 if is_sampled else math.inf):
        found = measure(result.configuration, also="ghost", momenta=[(1, 0, 0, 0)])
    return float(found.samples["ghost"][0, 0] * found.axes["ghost"]["p2"][0])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--lattice", default="8x8x8x8")
parser.add_argument("--alpha", type=float, default=2.0)
parser.add_argument("--gluon-field", default="linear")
parser.add_argument("--configs", type=int, default=400)
parser.add_argument("--work", type=Path, default=Path("work"), help="keeps ensembles and records")
options = parser.parse_args()
home = options.work / "ghost" / f"{options.lattice}-{options.gluon_field}{options.alpha:g}"
paths = ensemble(options.work, options.lattice, options.configs, ranks=1)
samples, sampled = (
    np.array(
        [remembered(own / f"{p.stem}.json", functools.partial(dressing, p, way)) for p in paths]
    )
    for own, way in ((home, False), (home / "sampled", True))
)
deviations = np.sort(abs(samples - np.median(samples)))[::-1]
# Hill's estimate of the power with which the tail falls. A variance needs more than 2.
powers = [1 / np.log(deviations[:count] / deviations[count]).mean() for count in _TAILS]
cells = [f"{power:.2f} ± {power / n**0.5:.2f}" for power, n in zip(powers, _TAILS, strict=True)]
table(["power of the tail, from the furthest", *_TAILS], [["", *cells]])


def row(name: str, values: np.ndarray, tame: Callable[[np.ndarray], np.ndarray]) -> list[str]:
    """The estimate from all samples, and how the errors of small ensembles drawn from them hold."""
    whole, few = tame(values), tame(np.random.default_rng(0).choice(values, (_FEW, _DRAWS)))
    errors = few.std(axis=0, ddof=1) / _FEW**0.5
    misses = abs(few.mean(axis=0) - whole.mean())
    return [
        name,
        f"{whole.mean():.3f} ± {whole.std(ddof=1) / len(whole) ** 0.5:.3f}",
        f"{few.mean(axis=0).std():.3f}",
        f"{np.median(errors):.3f}",
        *(f"{np.mean(misses < n * errors):.0%}" for n in (1, 2)),
    ]


header = ["mean", f"of {len(samples)}", f"scatter of {_FEW}", "their median error", "within 1", "2"]
rows = row("plain", samples, lambda x: x), row("winsorised", samples, winsorised)
table(header, [*rows, row("the same, from one solve", sampled, winsorised)])
