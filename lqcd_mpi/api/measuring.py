"""Measuring gluon correlators and the propagator on an ensemble."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import real_number, whole_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import resolve
from lqcd_mpi.observables.ensemble import Ensemble
from lqcd_mpi.observables.gluon import CORRELATORS, EQUAL_TIME, PROPAGATORS
from lqcd_mpi.observables.jackknife import jackknife
from lqcd_mpi.observables.kind import Given
from lqcd_mpi.observables.momenta import MomentumClasses


@dataclass(frozen=True)
class Measurement:
    """The two-point functions of one ensemble.

    The observables are "A0A0", "AiAi" and "dAdA", against t, and "transverse" and
    "longitudinal", against `p2`. Coulomb gauge adds "equal_time".

    Attributes
    ----------
    gauge, alpha, beta, lattice
        Of the ensemble. `gauge` is "none" for unfixed links; without a `beta`, g = 1.
    names
        Of the configurations.
    p2, momenta, multiplicity
        For each class of equivalent momenta: the lattice momentum squared, one member's whole
        wave numbers in x, y, z, t, and the number of members.
    samples
        For each observable, its values as [configuration][point].
    axes
        For each observable that has points of its own, what they are: for "equal_time" the
        spatial "momenta", "p2" and "multiplicity".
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

        return {
            "gauge": self.gauge,
            "alpha": self.alpha,
            "beta": self.beta,
            "lattice": list(self.lattice),
            "configs": len(self.names),
            "bin_size": self.bin_size,
            "names": self.names,
            **{name: entry(name) for name in CORRELATORS},
            "propagator": {
                "p2": self.p2.tolist(),
                "momenta": self.momenta.tolist(),
                "multiplicity": self.multiplicity.tolist(),
                **{name: entry(name) for name in PROPAGATORS},
            },
            **{
                name: {key: values.tolist() for key, values in axes.items()} | entry(name)
                for name, axes in self.axes.items()
            },
        }


def measure(
    configurations: Configuration | Iterable[Configuration],
    *,
    bin_size: int = 1,
    cylinder: float | None = None,
    gauge: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
) -> Measurement:
    """Measure one ensemble. Given a generator, it holds one configuration at a time.

    Parameters
    ----------
    bin_size
        Successive configurations in each jackknife bin.
    cylinder
        Keep the momenta within this distance of the diagonal, in units of 2 pi over the
        shortest extent.
    gauge, alpha, beta
        For configurations that do not carry them. Landau and Coulomb gauge are recognised.

    Raises
    ------
    InputError
        If the ensemble mixes lattices, gauges, alphas or betas.
    """
    bin_size = whole_number(bin_size, "bin-size", 1)
    radius = None if cylinder is None else real_number(cylinder, "cylinder", zero_allowed=True)
    if gauge:
        gauge, alpha = resolve(gauge, alpha)
    ensemble = Ensemble(
        Given(
            gauge or None,
            None if alpha is None else real_number(alpha, "alpha", zero_allowed=True),
            None if beta is None else real_number(beta, "beta"),
        )
    )
    for configuration in (
        [configurations] if isinstance(configurations, Configuration) else configurations
    ):
        ensemble.add(unwrap(configuration))
        del configuration
    count = len(ensemble.names)
    if not count:
        raise InputError("there are no configurations to measure")
    if 1 < count < 2 * bin_size:
        ensemble.lattice.ranks.warn(f"{count} configurations fill fewer than two bins: no errors")
    samples = ensemble.samples()

    def cut(classes: MomentumClasses, *names: str) -> dict[str, Any]:
        kept = slice(None) if radius is None else classes.within_cylinder(radius)
        samples.update({name: samples[name][:, kept] for name in names})
        axes = {"momenta": classes.k, "p2": classes.p2, "multiplicity": classes.sizes}
        return {key: values[kept].copy() for key, values in axes.items()}

    return Measurement(
        **ensemble.kind._asdict(),
        bin_size=bin_size,
        names=ensemble.names,
        **cut(ensemble.classes, *PROPAGATORS),
        samples=samples,
        axes={EQUAL_TIME: cut(ensemble.in_space, EQUAL_TIME)} if ensemble.in_space else {},
    )
