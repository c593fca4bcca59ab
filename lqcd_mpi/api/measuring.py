"""Measuring gluon correlators and the propagator on an ensemble."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.api.arguments import one_of, real_number, warn, whole_number
from lqcd_mpi.api.configuration import Configuration
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fixing.settings import GAUGES, coupling
from lqcd_mpi.gauges.conditions import linear_conditions
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.memory import check_memory
from lqcd_mpi.observables.gluon import CORRELATORS, PROPAGATORS, two_point_functions
from lqcd_mpi.observables.jackknife import jackknife
from lqcd_mpi.observables.momenta import momentum_classes

# Loose enough for 32-bit files, and for the tolerances that other codes stop at.
_FIXED_THETA = 1e-4
_BYTES_PER_SITE = 1300


@dataclass(frozen=True)
class Measurement:
    """The two-point functions of one ensemble.

    The observables are "A0A0", "AiAi" and "dAdA", against t, and "transverse" and
    "longitudinal", against `p2`.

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
    given = {
        "gauge": gauge and one_of(gauge, "gauge", GAUGES),
        "alpha": None if alpha is None else real_number(alpha, "alpha", zero_allowed=True),
        "beta": None if beta is None else real_number(beta, "beta"),
    }
    names: list[str] = []
    rows = []
    common: dict[str, Any] = {}
    for configuration in (
        [configurations] if isinstance(configurations, Configuration) else configurations
    ):
        lattice = configuration._lattice
        with about(configuration._subject):
            check_memory(lattice.extents, lattice.ranks, _BYTES_PER_SITE)
            links = configuration._su3_links()
            kind = _identify(configuration, links, given)
            common = common or kind
            if mixed := next((key for key in kind if kind[key] != common[key]), None):
                raise InputError(
                    f"the ensemble mixes {mixed}s: "
                    f"{kind[mixed]} here, {common[mixed]} in {names[0]}"
                )
        classes = momentum_classes(lattice, kind["gauge"] == "coulomb")
        rows.append(two_point_functions(links, coupling(kind["beta"]), classes))
        names.append(configuration.name)
        del configuration, links
    if not rows:
        raise InputError("there are no configurations to measure")
    if len(rows) > 1 and len(rows) < 2 * bin_size:
        warn(lattice.ranks, f"{len(rows)} configurations fill fewer than two bins: no errors")
    kept = slice(None) if radius is None else classes.within_cylinder(radius)
    samples = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    samples |= {name: samples[name][:, kept] for name in PROPAGATORS}
    return Measurement(
        **common,
        bin_size=bin_size,
        names=names,
        p2=classes.p2[kept].copy(),
        momenta=classes.k[kept].copy(),
        multiplicity=classes.sizes[kept].copy(),
        samples=samples,
    )


def _identify(configuration: Configuration, links: Links, given: dict[str, Any]) -> dict[str, Any]:
    """Its lattice, gauge, alpha and beta. Warns if the links are not fixed."""
    metadata = configuration.metadata
    labelled = metadata.get("gauge", "none") != "none"
    stored = {"gauge": metadata["gauge"], "alpha": metadata.get("alpha", 0.0)} if labelled else {}
    for key, value in stored.items():
        if given[key] not in (None, value):
            raise InputError(f"it was fixed with {key} = {value}, not {given[key]}")
    conditions = linear_conditions(links)
    fixed = [name for name in ("landau", "coulomb") if conditions[name].theta < _FIXED_THETA]
    gauge = stored.get("gauge") or given["gauge"] or next(iter(fixed), "none")
    alpha = stored.get("alpha") or given["alpha"] or 0.0
    beta = given["beta"] or configuration.beta

    ranks, subject = configuration._lattice.ranks, configuration._subject
    condition = "landau" if gauge == "rxi" and not alpha else gauge
    if gauge == "none":
        theta = conditions["landau"].theta
        warn(
            ranks,
            f"{subject}: unfixed links, unless --gauge says otherwise (theta_F = {theta:.1e})",
        )
    elif not metadata.get("converged", True) or condition in {"landau", "coulomb"} - {*fixed}:
        warn(ranks, f"{subject}: unfixed links: they do not meet the {gauge} condition")
    if configuration.beta not in (None, beta):
        warn(ranks, f"{subject}: using beta = {beta}, not its own {configuration.beta}")
    return {"lattice": configuration.lattice, "gauge": gauge, "alpha": alpha, "beta": beta}
