"""What has been measured on an ensemble."""

import dataclasses
import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lqcd_mpi.analysis.autocorrelation import on_regular_positions
from lqcd_mpi.analysis.entries import PHYSICAL, RELATIVE, entry_of
from lqcd_mpi.analysis.estimates import Estimates, Pooled, Ratios
from lqcd_mpi.analysis.jackknife import Estimate
from lqcd_mpi.analysis.pairs import paired
from lqcd_mpi.analysis.units import Units
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import PERIODIC
from lqcd_mpi.observables.gluon import PROPAGATOR
from lqcd_mpi.observables.presentation import Averages

# pyerrors takes no shorter chain.
_LEAST_FOR_PYERRORS = 5


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The observables of one ensemble.

    They go by the names of their columns in results.json, such as "AiAi", "transverse", "ghost",
    "electric", "polyakov", "wilson_lines" or "Q". `samples` has those that are
    measured on each configuration. Functions of their means, such as "dressing", have a mean and
    errors too. Where two tables share a name, say which, as in "ghost.dressing".

    Attributes
    ----------
    gauge, alpha, beta, g2, lattice, boundary, anisotropy, axis, gluon_field
        Of the ensemble. `gauge` is "none" for unfixed links, and `g2` is 1 where it is not known.
    names
        Of the configurations. One that comes with several Lambda, or as several copies, is one.
    chains
        For each Markov chain, the positions in it. The configurations come in that order.
    spacing, renormalise
        As they were given. They decide `physical`; all else is in lattice units.
    provenance
        As in results.json: the steps that all share, the range of theta, what was allowed, and
        any warnings.
    samples
        For each observable, its values as [configuration][point].
    axes
        For each table, what its points are, as in results.json.
    functions
        The user's own observables, each with its number of indices.
    reference
        The ensemble that `relative_to` was given, or None.
    """

    gauge: str
    alpha: float
    beta: float | None
    g2: float
    lattice: tuple[int, ...]
    boundary: str = PERIODIC
    anisotropy: float = 1.0
    axis: str = "t"
    gluon_field: str = "linear"
    names: list[str] = field(repr=False)
    chains: list[list[int]] = field(repr=False)
    bin_size: int
    spacing: str | None
    renormalise: str | None
    provenance: dict[str, Any] = field(repr=False, default_factory=dict)
    samples: dict[str, NDArray[np.float64]] = field(repr=False)
    axes: dict[str, dict[str, NDArray[Any]]] = field(repr=False)
    functions: dict[str, int] = field(repr=False, default_factory=dict)
    reference: "Measurement | None" = field(repr=False, default=None)

    @property
    def p2(self) -> NDArray[np.float64]:
        """The lattice momentum squared of each class of equivalent momenta of the gluon."""
        return self.axes.get(PROPAGATOR, {}).get("p2", np.zeros(0))

    @property
    def momenta(self) -> NDArray[np.int64]:
        """The whole wave numbers in x, y, z, t of one member of each class in `p2`."""
        return self.axes.get(PROPAGATOR, {}).get("momenta", np.zeros((0, 4), int))

    @property
    def multiplicity(self) -> NDArray[np.int64]:
        """The number of momenta in each class in `p2`."""
        return self.axes.get(PROPAGATOR, {}).get("multiplicity", np.zeros(0, int))

    @property
    def physical(self) -> dict[str, Any]:
        """The results in GeV and fm, as under "physical" in results.json. It needs `spacing`."""
        if not self.spacing:
            raise InputError("there are no results in GeV: give measure a spacing")
        entry = self.to_dict()
        return entry.get(RELATIVE, entry)[PHYSICAL]

    @functools.cached_property
    def _estimates(self) -> Estimates:
        return (Ratios if self.reference else Estimates)(pooled_of(self))

    def _estimate(self, observable: str) -> Estimate:
        return self._estimates.of(self._estimates.by_name()[observable])

    def estimate(self, function: Callable[[Callable[[str], Any]], ArrayLike]) -> Estimate:
        """Any real function of the means, with errors from resampling the configurations.

        It gets a function like `mean`: ``m.estimate(lambda mean: mean("AiAi") / mean("A0A0"))``.
        """
        named = self._estimates.by_name()

        def of_averages(found: Averages) -> ArrayLike:
            if np.iscomplexobj(value := function(lambda name: named[name](found))):
                raise InputError("the function is complex: estimate its two parts")
            return value

        return self._estimates.of(of_averages)

    def relative_to(self, reference: "Measurement") -> "Measurement":
        """The paired ratios to an ensemble of the same configurations, such as D_T(xi) / D_T(0).

        Its means, errors, `estimate`, `physical` and figures are those of the ratios, for the
        tables whose points are the same in both. Its `samples` are still this ensemble's.
        """
        ratios = dataclasses.replace(self, reference=reference)
        pooled_of(ratios)  # Refuses other configurations at once.
        return ratios

    def mean(self, observable: str) -> NDArray[np.float64]:
        """An observable's mean over the configurations, in lattice units."""
        return self._estimates.value(self._estimates.by_name()[observable])

    def error(self, observable: str) -> NDArray[np.float64] | None:
        """The error to publish: the larger of `error_jackknife` and `error_autocorrelated`.

        It is None if there is neither. Any `error_systematic` is added in quadrature.
        """
        return self._estimate(observable).error

    def error_jackknife(self, observable: str) -> NDArray[np.float64] | None:
        """The jackknife error with `bin_size`, or None with fewer than two bins."""
        return self._estimate(observable).error_jackknife

    def tau_int(self, observable: str) -> NDArray[np.float64] | None:
        """The integrated autocorrelation time, which is 1/2 for independent configurations.

        It is None with fewer than five configurations.
        """
        return self._estimate(observable).tau_int

    def error_autocorrelated(self, observable: str) -> NDArray[np.float64] | None:
        """The error of the mean by the Gamma method, which allows for `tau_int`, without bins."""
        return self._estimate(observable).error_autocorrelated

    def error_systematic(self, observable: str) -> NDArray[np.float64] | None:
        """What the choice of solution in rxi gauge may do to the transverse gluon, or None."""
        return self._estimate(observable).error_systematic

    def to_pyerrors(self, observable: str, name: str = "ensemble") -> NDArray[np.object_]:
        """A ``pyerrors.Obs`` for each point, in which each chain is a replica of `name`."""
        chains = on_regular_positions(self.chains or [range(len(self.names))])
        if min(map(len, chains)) < _LEAST_FOR_PYERRORS:
            raise InputError(f"pyerrors needs {_LEAST_FOR_PYERRORS} configurations in each chain")
        make = importlib.import_module("pyerrors").Obs
        if self.reference or observable not in self.samples:
            raise InputError(f"{observable} is no plain mean here: derive it in pyerrors")
        samples = self._estimates.tamed.get(observable, self.samples[observable])
        replicas, ends = (
            [f"{name}|r{n}" for n in range(len(chains))],
            np.cumsum([*map(len, chains)]),
        )
        each = (np.split(x, ends[:-1]) for x in samples.reshape(len(samples), -1).T)
        return np.array([make(x, replicas, idl=chains) for x in each]).reshape(samples.shape[1:])

    def to_dict(self) -> dict[str, Any]:
        """This ensemble's entry in results.json, with all its samples."""
        return entry_of(pooled_of(self), Units.checked(self.spacing, self.renormalise))


def pooled_of(measurement: Measurement, **more_facts: Any) -> Pooled:
    """Internal: the inverse of `measurement_of`."""
    apart = "axes", "samples", "spacing", "renormalise", "reference"
    names = (one.name for one in dataclasses.fields(measurement) if one.name not in apart)
    facts = more_facts | {name: getattr(measurement, name) for name in names}
    own = Pooled(facts, measurement.axes, measurement.samples)
    return paired(own, pooled_of(measurement.reference)) if measurement.reference else own


def measurement_of(ensemble: Pooled, spacing: str | None, mu: str | None) -> Measurement:
    """Internal: an ensemble as a Measurement. `mu` is the momentum to renormalise at."""
    axes = {key: {name: x.copy() for name, x in own.items()} for key, own in ensemble.axes.items()}
    given = {**ensemble.facts, "spacing": spacing, "renormalise": mu}
    given |= {"lattice": tuple(given["lattice"]), "samples": dict(ensemble.samples), "axes": axes}
    return Measurement(
        **{f.name: given[f.name] for f in dataclasses.fields(Measurement) if f.name in given}
    )
