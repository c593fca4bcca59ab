"""Which gauge a configuration is in, from its labels, the user's word or its links. Collective."""

from typing import NamedTuple

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.gauges.stored import divergence_by_slice
from lqcd_mpi.io.gauge_field import GaugeField, beta_to_use
from lqcd_mpi.io.header import OPEN, PERIODIC
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.links import has_open_ends
from lqcd_mpi.parallel.grid import Extents

UNFIXED = "none"
# Loose enough for 32-bit files, and for the tolerances that other codes stop at.
_FIXED_THETA = 1e-4


class Given(NamedTuple):
    """What the user says of configurations that do not say it themselves."""

    gauge: str | None
    alpha: float | None
    beta: float | None


class Kind(NamedTuple):
    """What all configurations of an ensemble share."""

    lattice: Extents
    gauge: str
    alpha: float
    beta: float | None
    boundary: str

    @property
    def by_slice(self) -> bool:
        return self.gauge in GAUGES and GAUGES[self.gauge].by_slice


def identify(field: GaugeField, links: Links, given: Given) -> Kind:
    """`links` are the field's, in SU(3). Warns if they are not fixed."""
    gauge, alpha = given.gauge, given.alpha
    if field.metadata.get("gauge", UNFIXED) != UNFIXED:
        gauge, alpha = field.metadata["gauge"], field.metadata.get("alpha", 0.0)
        for key, own, said in (("gauge", gauge, given.gauge), ("alpha", alpha, given.alpha)):
            if said not in (None, own):
                raise InputError(f"it was fixed with {key} = {own}, not {said}")

    def meets(name: str) -> bool:
        return GAUGES[name].condition(links, None).theta < _FIXED_THETA

    warn = field.lattice.ranks.warn
    if gauge is None:
        without_alpha = (name for name, entry in GAUGES.items() if not entry.takes_alpha)
        gauge = next(filter(meets, without_alpha), UNFIXED)
        if gauge == UNFIXED:
            warn(
                f"{field.subject}: unfixed links, unless --gauge says otherwise "
                f"(theta_F = {divergence_by_slice(links)[:, 1].mean():.1e})"
            )
    elif not field.metadata.get("converged", True) or (
        _can_check(gauge, alpha) and not meets(gauge)
    ):
        warn(f"{field.subject}: unfixed links: they do not meet the {gauge} condition")
    beta = beta_to_use(given.beta, field.beta, field.lattice.ranks, field.subject)
    return Kind(
        field.lattice.extents, gauge, alpha or 0.0, beta, OPEN if has_open_ends(links) else PERIODIC
    )


def _can_check(name: str, alpha: float | None) -> bool:
    """Without Lambda, and for a label that this release knows."""
    gauge = GAUGES.get(name)
    return gauge is not None and gauge.checked_by_measure and not (gauge.takes_alpha and alpha)
