"""Measures one configuration. Collective."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.checks import Shape, one_of, real_number, signed_four, whole_number
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.gauges import GAUGES, resolve
from lqcd_mpi.gauges.between_slices import rotations_between
from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.header import PERIODIC
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.links import coupling, empty_links, rotate
from lqcd_mpi.observables import gluon
from lqcd_mpi.observables.ghost import ghost_momenta, ghost_propagator
from lqcd_mpi.observables.kind import Given, Kind, identify
from lqcd_mpi.observables.momenta import MomentumClasses, momentum_classes
from lqcd_mpi.observables.repeats import Marks, marks_of
from lqcd_mpi.observables.spectrum import spectrum, spectrum_of_worst_slice
from lqcd_mpi.observables.wilson_lines import line_axes, wilson_lines
from lqcd_mpi.parallel.grid import Extents, require_even
from lqcd_mpi.parallel.memory import check_memory
from lqcd_mpi.solvers import eigenvalues, lanczos, linear
from lqcd_mpi.spectral.modes import lattice_momentum2

GHOST, SPECTRUM, WILSON_LINES = COSTLY = "ghost", "spectrum", "wilson_lines"
GHOST_RESIDUAL, PROPAGATOR = "ghost_residual", "propagator"

# Gets the name of an observable, and the fraction of it that is done.
Show: TypeAlias = Callable[[str, float], None]
Arrays: TypeAlias = dict[str, NDArray[Any]]


class Observation(NamedTuple):
    """`axes` say what the points of an observable are."""

    name: str
    subject: str
    kind: Kind
    marks: Marks
    values: Arrays
    axes: dict[str, Arrays]

    def without_axes(self) -> Observation:
        """All of an ensemble have the same, and one copy of them is enough."""
        return Observation(*self[:-1], {})


@dataclass(frozen=True)
class Observer:
    """What is to be measured. Make one with `checked`."""

    given: Given
    cylinder: float | None
    also: tuple[str, ...]
    momenta: list[Extents] | None
    eigenvalues: int

    @staticmethod
    def checked(
        *,
        gauge: str | None,
        alpha: float | None,
        beta: float | None,
        cylinder: float | None,
        also: str | Sequence[str],
        momenta: Sequence[Shape] | None,
        eigenvalues: int,
    ) -> Observer:
        """From the arguments of `measure`, or the command's options of the same names."""
        if gauge:
            gauge, alpha = resolve(gauge, alpha)
        given = Given(
            gauge or None,
            None if alpha is None else real_number(alpha, "alpha", zero_allowed=True),
            None if beta is None else real_number(beta, "beta"),
        )
        words = re.split(
            r"[,;+]|\s+(?!lines)", also if isinstance(also, str) else ",".join(also), flags=re.I
        )
        names = tuple(one_of(word, "also", COSTLY) for word in words if word.strip())
        if momenta is not None and (GHOST not in names or not len(momenta)):
            raise InputError("momenta are for the ghost: give at least one, with --also ghost")
        return Observer(
            given,
            None if cylinder is None else real_number(cylinder, "cylinder", zero_allowed=True),
            names,
            None if momenta is None else [signed_four(k, "a momentum") for k in momenta],
            whole_number(eigenvalues, "eigenvalues", 1),
        )

    @property
    def bytes_per_site(self) -> int:
        solvers = {
            GHOST: lanczos.BYTES_PER_SITE,
            SPECTRUM: eigenvalues.bytes_per_site(self.eigenvalues),
        }
        return 1300 + max((800 + solvers.get(name, 0) for name in self.also), default=0)

    def kind_of(self, field: GaugeField, links: Links) -> Kind:
        """Refuses what has no meaning for such a configuration."""
        kind = identify(field, links, self.given)
        gauge = GAUGES.get(kind.gauge)
        has_m = gauge is not None and gauge.has_faddeev_popov
        meaningful = {
            GHOST: (has_m and not kind.by_slice, "Landau or R_xi gauge"),
            SPECTRUM: (has_m and not kind.alpha, "Landau or Coulomb gauge"),
            WILSON_LINES: (kind.by_slice, "Coulomb gauge"),
        }
        for name in self.also:
            if not meaningful[name][0]:
                where = (
                    f"{kind.gauge} gauge at alpha = {kind.alpha:g}" if gauge else "no known gauge"
                )
                raise InputError(f"{name} needs {meaningful[name][1]}, and it is in {where}")
            if kind.boundary != PERIODIC and name != SPECTRUM:
                raise InputError(f"{name} needs translation in time, and its boundaries are open")
        if GHOST in self.also:
            ghost_momenta(kind.lattice, self.momenta)
        modes = 8 * (np.prod(kind.lattice[: 3 if kind.by_slice else 4]) - 1)
        if SPECTRUM in self.also and self.eigenvalues > modes // 4:
            raise InputError(f"at most {modes // 4} eigenvalues can be found on this lattice")
        return kind

    def observe(self, field: GaugeField, show: Show = lambda *_: None) -> Observation:
        lattice = field.lattice
        with about(field.subject):
            require_even(lattice.extents)
            check_memory(lattice.extents, lattice.ranks, lattice.grid, self.bytes_per_site)
            links = field.su3_links()
            kind = self.kind_of(field, links)
        found = Observation(field.name, field.subject, kind, marks_of(field, links), {}, {})
        self._gluon(found, links, may_change=links is not field.links)
        if GHOST in self.also:
            self._ghost(found, links, lambda done: show(GHOST, done))
        if SPECTRUM in self.also:
            self._spectrum(found, links, lambda done: show(SPECTRUM, done))
        if WILSON_LINES in self.also:
            found.values[WILSON_LINES] = wilson_lines(links, lambda done: show(WILSON_LINES, done))
            found.axes[WILSON_LINES] = line_axes(lattice.extents)
        return found

    def _gluon(self, found: Observation, links: Links, may_change: bool) -> None:
        lattice, kind, g = links[0].lattice, found.kind, coupling(found.kind.beta)
        if kind.boundary != PERIODIC:
            in_space = momentum_classes(lattice, True, 3)
            found.values[gluon.BY_SLICE] = gluon.equal_time_by_slice(links, g, in_space)
            self._cut(found, in_space, gluon.BY_SLICE, gluon.BY_SLICE)
            found.axes[gluon.BY_SLICE]["t"] = np.arange(lattice.extents[3])
            return
        classes = momentum_classes(lattice, kind.by_slice)
        spatial = momentum_classes(lattice, True, 3) if kind.by_slice else None
        if kind.by_slice:
            # Or numbers at unequal times would depend on a g(t) that the gauge leaves to chance.
            out = links if may_change else empty_links(lattice)
            links = rotate(links, rotations_between(links), out)
        found.values.update(gluon.two_point_functions(links, g, classes, spatial))
        if kind.alpha:
            found.marks.divergence = found.values["longitudinal"][1:]
        self._cut(found, classes, PROPAGATOR, *gluon.PROPAGATORS)
        if spatial:
            self._cut(found, spatial, gluon.EQUAL_TIME, gluon.EQUAL_TIME)

    def _cut(self, found: Observation, classes: MomentumClasses, key: str, *names: str) -> None:
        kept = slice(None) if self.cylinder is None else classes.within_cylinder(self.cylinder)
        found.values.update({name: found.values[name][..., kept] for name in names})
        axes = {"momenta": classes.k, "p2": classes.p2, "multiplicity": classes.sizes}
        found.axes[key] = {name: values[kept] for name, values in axes.items()}

    def _ghost(self, found: Observation, links: Links, show: Callable[[float], None]) -> None:
        lattice, operator = links[0].lattice, FaddeevPopov(links, is_symmetric=not found.kind.alpha)
        momenta = ghost_momenta(lattice.extents, self.momenta)
        found.values[GHOST], residuals = ghost_propagator(operator, momenta, show)
        found.values[GHOST_RESIDUAL] = residuals
        p2 = lattice_momentum2(momenta, np.array(lattice.extents)).sum(axis=1)
        found.axes[GHOST] = {"momenta": momenta, "p2": p2}
        if not operator.is_symmetric and residuals.max() > linear.RESIDUAL:
            problem = f"the ghost's residual is still {residuals.max():.1e}: M is nearly singular"
            lattice.ranks.warn(f"{found.subject}: {problem}")

    def _spectrum(self, found: Observation, links: Links, show: Callable[[float], None]) -> None:
        find = spectrum_of_worst_slice if found.kind.by_slice else spectrum
        values, residual = find(links, self.eigenvalues, show)
        found.values[SPECTRUM], found.axes[SPECTRUM] = values, {}
        warn = links[0].lattice.ranks.warn
        if residual > eigenvalues.RESIDUAL:
            warn(f"{found.subject}: the eigenvalues have not converged: residual {residual:.1e}")
        if values[0] < -1e-6:
            warn(f"{found.subject}: negative eigenvalue {values[0]:.3g}: outside the Gribov region")
