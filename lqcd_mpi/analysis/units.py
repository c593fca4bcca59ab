"""From lattice units to GeV and fm, and the renormalisation at a momentum mu."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lqcd_mpi.analysis.estimates import Function
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Couplings, Geometry
from lqcd_mpi.fields.action import ActionClues
from lqcd_mpi.observables import table_specs
from lqcd_mpi.observables.presentation import Averages, Entry, Quantity, Values

_GEV_FM, _R0_FM, _WILSON = 0.1973269804, 0.5, "wilson"
_IN_GEV = {"gev": 1.0, "mev": 1e-3}
# Necco and Sommer (arXiv:hep-lat/0108008): log(a / r0) in powers of beta - 6, and where it holds.
_SCALE, _BETAS = (-1.6804, -1.7331, 0.7849, -0.4428), (5.7, 6.92)
# The dressing function at mu comes from a straight line in log p, through the points so near.
_NEAR = math.log(1.25)


def _amount(text: object, name: str, units: tuple[str, ...], examples: str) -> tuple[float, str]:
    number = r"(\d+\.?\d*|\.\d+)(?:[ed]([-+]?\d{1,2}))?"
    found = re.fullmatch(rf"{number}\s*({'|'.join(units)})", str(text).strip().lower())
    if not found or not 1e-9 < (value := float(f"{found[1]}e{found[2] or 0}")) < 1e9:
        raise InputError(
            f"{name} must be a positive number with its unit, as in {examples}, not {text!r}"
        )
    return value, found[3]


@dataclass(frozen=True)
class Units:
    """The lattice spacing, and the momentum to renormalise at, as a user asked for them.

    Without `a_fm`, the spacing is that of the Wilson action at each ensemble's beta.
    """

    a_fm: float | None
    mu_gev: float | None

    @staticmethod
    def checked(spacing: str | None, renormalise: str | None) -> Units | None:
        if spacing is None:
            if renormalise is not None:
                raise InputError("renormalise is in GeV, so it needs --spacing too")
            return None
        a_fm = mu = None
        if str(spacing).strip().lower() != _WILSON:
            value, unit = _amount(
                spacing, "spacing", ("fm", *_IN_GEV), f"0.093fm, 2.12GeV (1/a) or {_WILSON}"
            )
            a_fm = value if unit == "fm" else _GEV_FM / (value * _IN_GEV[unit])
        if renormalise is not None:
            value, unit = _amount(renormalise, "renormalise", (*_IN_GEV,), "3GeV")
            mu = value * _IN_GEV[unit]
        return Units(a_fm, mu)

    def check_action(self, clues: ActionClues) -> None:
        """Refuses the scale of the quenched Wilson action for links of another."""
        if not self.a_fm and (cause := clues.why_not_quenched_wilson()):
            raise InputError(f"spacing {_WILSON} does not hold, for {cause}: give it in fm")

    def spacing(self, beta: float | None, g2: float | None, geometry: Geometry) -> float:
        """The spatial lattice spacing in fm, for an ensemble with these couplings."""
        if self.a_fm:
            return self.a_fm
        is_wilson = Couplings(beta, g2).is_wilson_normalised and geometry.is_isotropic
        if not (beta and is_wilson and _BETAS[0] <= beta <= _BETAS[1]):
            raise InputError(
                f"spacing {_WILSON} is for the isotropic Wilson action at beta = 6/g^2 from "
                f"{_BETAS[0]} to {_BETAS[1]}, and here beta is {beta or 'unknown'}: give it in fm"
            )
        return _R0_FM * math.exp(np.polynomial.polynomial.polyval(beta - 6, _SCALE))


class Scale:
    """Converts the quantities of the ensemble with these `facts` to GeV and fm."""

    def __init__(self, units: Units, facts: Entry) -> None:
        geometry = Geometry.of_facts(facts)
        self.a_fm = units.spacing(facts["beta"], facts["g2"], geometry)
        self.mu_gev, self._a_t = units.mu_gev, self.a_fm / geometry.slice_density
        self._weights: dict[bytes, Values] = {}

    def check(self, axes: Mapping[str, Mapping[str, Values]]) -> None:
        """Refuses a mu that the tables with these axes do not reach."""
        quantities = (one for key in axes for one in table_specs()[key].quantities.values())
        tables = {key for one in quantities for key in one.renormalised_by}
        if self.mu_gev and not tables:
            raise InputError("it has no propagator to renormalise: leave out --renormalise")
        for key in sorted(tables) if self.mu_gev else ():
            self._weights_at_mu(key, axes[key]["p2"])

    def factor(self, quantity: Quantity) -> float:
        spacing = self._a_t if quantity.is_of_time else self.a_fm
        return (spacing if quantity.is_length else spacing / _GEV_FM) ** -quantity.dimension

    def _weights_at_mu(self, key: str, p2: Values) -> Values:
        """The weights that interpolate values at a table's momenta to mu."""
        if (points := p2.tobytes()) not in self._weights:  # Each resampling asks again.
            self._weights[points] = self._find_weights(key, p2)
        return self._weights[points]

    def _find_weights(self, key: str, p2: Values) -> Values:
        assert self.mu_gev
        p = np.sqrt(p2) * _GEV_FM / self.a_fm
        x = np.log(np.where(p > 0, p, np.nan) / self.mu_gev)
        if not ((x <= 1e-9).any() and (x >= -1e-9).any()):
            span = f"from {p[p > 0].min():.3g} to {p.max():.3g} GeV" if p.any() else "none"
            raise InputError(
                f"cannot renormalise at {self.mu_gev:g} GeV: the momenta of the {key} are {span}"
            )
        below, above = x[x <= 1e-9].max(), x[x >= -1e-9].min()
        is_near = (min(below, -_NEAR) - 1e-9 <= x) & (x <= max(above, _NEAR) + 1e-9)
        weights = np.zeros(len(p))
        weights[is_near] = np.linalg.pinv(np.vander(x[is_near], 2), rcond=1e-8)[1]
        return weights

    def renormalised(self, quantity: Quantity, function: Function) -> Function | None:
        """The function that gives a quantity, times its factor at mu. None if it has none."""
        if not (self.mu_gev and quantity.renormalised_by):
            return None

        def product(part: Averages) -> Values:
            factor = 1.0
            for key, power in quantity.renormalised_by.items():
                spec = table_specs()[key]
                dressing = spec.derived[spec.dressing].function(part)
                at_mu = self._weights_at_mu(key, part.axes[key]["p2"]) @ dressing
                factor *= at_mu**-power if at_mu > 0 else math.nan
            return function(part) * factor

        return product


def unit_of(quantity: Quantity) -> tuple[str, int]:
    """The physical unit of a quantity, fm or GeV, and its power."""
    return ("fm", -quantity.dimension) if quantity.is_length else ("GeV", quantity.dimension)
