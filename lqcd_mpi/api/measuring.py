"""Measuring correlators and propagators on an ensemble."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.analysis.ensemble import Ensemble
from lqcd_mpi.analysis.jackknife import jackknife
from lqcd_mpi.analysis.tables import entry_of
from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import Shape, whole_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import PERIODIC
from lqcd_mpi.observables.gluon import CORRELATORS, PROPAGATOR
from lqcd_mpi.observables.observer import Observer


@dataclass(frozen=True)
class Measurement:
    """The two-point functions of one ensemble.

    The observables are "A0A0", "AiAi" and "dAdA", against t, and "transverse" and
    "longitudinal", against `p2`. Coulomb gauge adds "equal_time", and `also` adds "ghost" (with
    "ghost_residual"), "spectrum", "wilson_lines", and the flow's "E", "E_plaquette" and "Q". With
    open boundaries "equal_time_by_slice" stands in place of all but the spectrum and the flow.

    Attributes
    ----------
    gauge, alpha, beta, g2, lattice, boundary
        Of the ensemble. `gauge` is "none" for unfixed links, and `g2` is 1 where it is not known.
    names
        Of the configurations. One that comes with several Lambda, or as several copies, is one.
    provenance
        As in results.json: the steps that all share, the range of theta, and any warnings.
    p2, momenta, multiplicity
        For each class of equivalent momenta: the lattice momentum squared, one member's whole
        wave numbers in x, y, z, t, and the number of members.
    samples
        For each observable, its values as [configuration][point].
    axes
        For each observable that has points of its own, what they are, as in results.json:
        "momenta", "p2", "multiplicity", "t", "r" or "n".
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
    g2: float = 1.0
    provenance: dict[str, Any] = field(repr=False, default_factory=dict)

    def mean(self, observable: str) -> NDArray[np.float64]:
        return self.samples[observable].mean(axis=0)

    def error(self, observable: str) -> NDArray[np.float64] | None:
        """The jackknife error, or None with fewer than two bins."""
        return jackknife(self.samples[observable], self.bin_size).error

    def to_dict(self) -> dict[str, Any]:
        """This ensemble's entry in results.json."""
        facts = dict(vars(self))
        axes, samples = dict(facts.pop("axes")), facts.pop("samples")
        momenta = {name: facts.pop(name) for name in ("p2", "momenta", "multiplicity")}
        if self.boundary == PERIODIC:
            axes |= {CORRELATORS: {"t": np.arange(self.lattice[3])}, PROPAGATOR: momenta}
        return entry_of(facts, axes, samples)


def measure(
    configurations: Configuration | Iterable[Configuration],
    *,
    bin_size: int = 1,
    cylinder: float | None = None,
    gauge: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    g2: float | None = None,
    also: str | Sequence[str] = (),
    momenta: Sequence[Shape] | None = None,
    eigenvalues: int = 8,
    flow_time: float | None = None,
    flow_step: float | None = None,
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
    gauge, alpha, beta, g2
        For configurations that do not carry them. Landau and Coulomb gauge are recognised.
    also
        Any of "ghost" (Landau and rxi gauge), "spectrum" (Landau and Coulomb gauge),
        "wilson_lines" (Coulomb gauge) and "flow".
    momenta
        The ghost's, as whole wave numbers in x, y, z, t. By default a dozen or so, along the
        diagonal and the axes.
    eigenvalues
        How many the spectrum has.
    flow_time, flow_step
        How far the Wilson flow goes, by default 4, and in what steps, by default 0.02. t0 and w0
        are in ``to_dict()["flow"]``.
    progress
        Gets the name of one of those four, and the fraction of it done on this configuration.

    Raises
    ------
    InputError
        If the ensemble mixes lattices, boundaries, couplings, gauges, or fixed links and unfixed;
        if an observable has no meaning in it; or if one cannot be solved for.
    """
    observer, bin_size = Observer.checked(locals()), whole_number(bin_size, "bin-size", 1)
    ensemble, show = None, progress or (lambda *_: None)
    for one in [configurations] if isinstance(configurations, Configuration) else configurations:
        ensemble = ensemble or Ensemble(unwrap(one).lattice.ranks.warn)
        ensemble.add(observer.observe(unwrap(one), lambda name, done, _team: show(name, done)))
        del one
    if not ensemble:
        raise InputError("there are no configurations to measure")
    axes = {key: {name: x.copy() for name, x in own.items()} for key, own in ensemble.axes.items()}
    none = {"p2": np.zeros(0), "momenta": np.zeros((0, 4), int), "multiplicity": np.zeros(0, int)}
    facts = ensemble.facts(bin_size) | axes.pop(PROPAGATOR, none)
    axes.pop(CORRELATORS, None)
    return Measurement(**facts, samples=ensemble.samples(), axes=axes)
