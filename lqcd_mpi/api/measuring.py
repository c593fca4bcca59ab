"""Measuring correlators and propagators on an ensemble."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import Shape, whole_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.header import PERIODIC
from lqcd_mpi.observables.ensemble import Ensemble
from lqcd_mpi.observables.gluon import CORRELATORS, PROPAGATORS
from lqcd_mpi.observables.jackknife import jackknife
from lqcd_mpi.observables.observer import GHOST, GHOST_RESIDUAL, PROPAGATOR, WILSON_LINES, Observer
from lqcd_mpi.observables.wilson_lines import effective_potential


@dataclass(frozen=True)
class Measurement:
    """The two-point functions of one ensemble.

    The observables are "A0A0", "AiAi" and "dAdA", against t, and "transverse" and
    "longitudinal", against `p2`. Coulomb gauge adds "equal_time", and `also` adds "ghost" (with
    "ghost_residual"), "spectrum" and "wilson_lines". With open boundaries "equal_time_by_slice"
    stands in place of all but the spectrum.

    Attributes
    ----------
    gauge, alpha, beta, lattice, boundary
        Of the ensemble. `gauge` is "none" for unfixed links; without a `beta`, g = 1.
    names
        Of the configurations.
    p2, momenta, multiplicity
        For each class of equivalent momenta: the lattice momentum squared, one member's whole
        wave numbers in x, y, z, t, and the number of members.
    samples
        For each observable, its values as [configuration][point].
    axes
        For each observable that has points of its own, what they are, as in results.json:
        "momenta", "p2", "multiplicity", "t" or "r".
    """

    gauge: str
    alpha: float
    beta: float | None
    lattice: tuple[int, ...]
    bin_size: int
    names: list[str] = field(repr=False)
    p2: NDArray[np.float64] = field(repr=False)
    momenta: NDArray[np.int64] = field(repr=False)
    multiplicity: NDArray[np.int64] = field(repr=False)
    samples: dict[str, NDArray[np.float64]] = field(repr=False)
    axes: dict[str, dict[str, NDArray[Any]]] = field(repr=False, default_factory=dict)
    boundary: str = PERIODIC

    def mean(self, observable: str) -> NDArray[np.float64]:
        return self.samples[observable].mean(axis=0)

    def error(self, observable: str) -> NDArray[np.float64] | None:
        """The jackknife error, or None with fewer than two bins."""
        return jackknife(self.samples[observable], self.bin_size).error

    def to_dict(self) -> dict[str, Any]:
        """This ensemble's entry in results.json."""

        def entry(observable: str) -> dict[str, Any]:
            error = self.error(observable)
            return {
                "mean": self.mean(observable).tolist(),
                "error": None if error is None else error.tolist(),
                "samples": self.samples[observable].tolist(),
            }

        found: dict[str, Any] = {
            "gauge": self.gauge,
            "alpha": self.alpha,
            "beta": self.beta,
            "lattice": list(self.lattice),
            "boundary": self.boundary,
            "configs": len(self.names),
            "bin_size": self.bin_size,
            "names": self.names,
        }
        more = {
            name: {key: values.tolist() for key, values in axes.items()} | entry(name)
            for name, axes in self.axes.items()
        }
        if GHOST in more:
            more[GHOST]["residual"] = self.samples[GHOST_RESIDUAL].tolist()
        if WILSON_LINES in more:
            potential = jackknife(self.samples[WILSON_LINES], self.bin_size, effective_potential)
            more[WILSON_LINES]["potential"] = {
                key: None if values is None else np.ma.masked_invalid(values).tolist()
                for key, values in potential._asdict().items()
            }
        if self.boundary != PERIODIC:
            return found | {"left_out": [*CORRELATORS, PROPAGATOR]} | more
        propagator = {
            "p2": self.p2.tolist(),
            "momenta": self.momenta.tolist(),
            "multiplicity": self.multiplicity.tolist(),
            **{name: entry(name) for name in PROPAGATORS},
        }
        return found | {name: entry(name) for name in CORRELATORS} | {PROPAGATOR: propagator} | more


def measure(
    configurations: Configuration | Iterable[Configuration],
    *,
    bin_size: int = 1,
    cylinder: float | None = None,
    gauge: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    also: str | Sequence[str] = (),
    momenta: Sequence[Shape] | None = None,
    eigenvalues: int = 8,
    progress: Callable[[str, float], None] | None = None,
) -> Measurement:
    """Measure one ensemble. Given a generator, it holds one configuration at a time.

    Parameters
    ----------
    bin_size
        Successive configurations in each jackknife bin.
    cylinder
        Keep the gluon's momenta within this distance of the diagonal, in units of 2 pi over the
        shortest extent.
    gauge, alpha, beta
        For configurations that do not carry them. Landau and Coulomb gauge are recognised.
    also
        Any of "ghost" (Landau and rxi gauge), "spectrum" (Landau and Coulomb gauge) and
        "wilson_lines" (Coulomb gauge).
    momenta
        The ghost's, as whole wave numbers in x, y, z, t. By default a dozen or so, along the
        diagonal and the axes.
    eigenvalues
        How many the spectrum has.
    progress
        Gets the name of one of those three, and the fraction of it done on this configuration.

    Raises
    ------
    InputError
        If the ensemble mixes lattices, gauges, alphas, betas or boundaries, or an observable has
        no meaning in it.
    """
    bin_size = whole_number(bin_size, "bin-size", 1)
    observer = Observer.checked(
        gauge=gauge,
        alpha=alpha,
        beta=beta,
        cylinder=cylinder,
        also=also,
        momenta=momenta,
        eigenvalues=eigenvalues,
    )
    ensemble = None
    for configuration in (
        [configurations] if isinstance(configurations, Configuration) else configurations
    ):
        ensemble = ensemble or Ensemble(unwrap(configuration).lattice.ranks)
        ensemble.add(observer.observe(unwrap(configuration), progress or (lambda *_: None)))
        del configuration
    if not ensemble:
        raise InputError("there are no configurations to measure")
    return summary_of(ensemble, bin_size)


def summary_of(ensemble: Ensemble, bin_size: int) -> Measurement:
    """Internal."""
    count, first = len(ensemble.members), ensemble.members[0]
    if 1 < count < 2 * bin_size:
        ensemble.ranks.warn(f"{count} configurations fill fewer than two bins: no errors")
    axes = {name: {k: v.copy() for k, v in one.items()} for name, one in first.axes.items()}
    none = {"p2": np.zeros(0), "momenta": np.zeros((0, 4), int), "multiplicity": np.zeros(0, int)}
    facts: dict[str, Any] = first.kind._asdict() | axes.pop(PROPAGATOR, none)
    names = [member.name for member in ensemble.members]
    return Measurement(
        **facts, bin_size=bin_size, names=names, samples=ensemble.samples(), axes=axes
    )
