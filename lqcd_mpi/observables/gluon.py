"""Two-point functions of A_mu = [U_mu] / (2 i g) on one configuration. Collective.

Averaged over the source time, with V the spatial volume:
    A0A0(t) = sum_xy Tr A_0(x, t) A_0(y, 0) / V^2
    AiAi(t) = sum_i sum_xy Tr A_i(x, t) A_i(y, 0) / (3 V^2)
    dAdA(t) = sum_x Tr dA(x, t) dA(x, 0) / (4 V)
With D_munu(p) = Tr A_mu(p) A_nu(-p) / (4 Vol), D_L = p_mu p_nu D_munu / p^2 and
D_T = (D_mumu - D_L) / 3; at p = 0 both are D_mumu / 4. All follow from the power in each mode of
the four A_mu and of dA. So does the equal-time propagator, over spatial p:
    D(p) = sum_t sum_i Tr A_i(p, t) A_i(p, t)^+ / (8 Vol), with 12 for 8 at p = 0.
"""

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.halo import incoming_links
from lqcd_mpi.lattice.kernel import SiteKernel
from lqcd_mpi.lattice.site import FieldView, LinksView, Site
from lqcd_mpi.observables.momenta import MomentumClasses
from lqcd_mpi.spectral.modes import to_modes, wave_numbers
from lqcd_mpi.su3.matrix import ALGEBRA_REALS

CORRELATORS = ("A0A0", "AiAi", "dAdA")
PROPAGATORS = ("transverse", "longitudinal")
EQUAL_TIME, BY_SLICE = "equal_time", "equal_time_by_slice"


@SiteKernel
def _gluon_field(x: Site, out: FieldView, link: FieldView) -> None:
    out[x] = link.matrix(x).algebra()


@SiteKernel
def _gluon_divergence(x: Site, out: FieldView, links: LinksView) -> None:
    steps = [
        u.matrix(x).algebra() - u.matrix(x.backward(mu)).algebra() for mu, u in enumerate(links)
    ]
    out[x] = sum(steps[1:], steps[0])


def _power(field: Field, g: float, directions: int = 4) -> NDArray[np.float64]:
    """In each mode of a field 2 i g A, which is written over."""
    to_modes(field, directions)
    return np.einsum("scl,scl->sl", field.body, field.body) / (2 * g) ** 2


def _polarisations(in_space: MomentumClasses) -> NDArray[np.int64]:
    """Times the 4 of a trace over colours."""
    return np.where(in_space.p2 > 0, 8, 12)


def equal_time_by_slice(links: Links, g: float, in_space: MomentumClasses) -> NDArray[np.float64]:
    """As [t][class]. Its mean over t is the equal-time propagator."""
    field, total = Field(links[0].lattice, ALGEBRA_REALS), np.zeros(1)
    for link in links[:3]:
        _gluon_field(field, link)
        total = total + _power(field, g, directions=3)
    return in_space.mean_by_slice(total) / _polarisations(in_space)


def two_point_functions(
    links: Links, g: float, classes: MomentumClasses, in_space: MomentumClasses | None
) -> dict[str, NDArray[np.float64]]:
    """With the equal-time propagator, if there are classes `in_space` for it."""
    lattice = links[0].lattice
    field = Field(lattice, ALGEBRA_REALS)

    gluon = []
    for link in links:
        _gluon_field(field, link)
        gluon.append(_power(field, g))
    _gluon_divergence(field, links, halo=incoming_links(links))
    divergence, spatial = _power(field, g), gluon[0] + gluon[1] + gluon[2]

    times = np.arange(lattice.extents[3])
    waves = np.cos(2 * np.pi * np.outer(times, times) / len(times)) / lattice.volume
    at_rest = np.all([wave_numbers(lattice, mu) == 0 for mu in range(3)], axis=0)

    def in_time(weights: NDArray[np.float64]) -> NDArray[np.float64]:
        local = np.bincount(wave_numbers(lattice, 3).ravel(), weights.ravel(), len(times))
        return waves @ lattice.ranks.sum(local.astype(float))

    trace = classes.mean(spatial + gluon[3]) / 4
    longitudinal = np.divide(
        classes.mean(divergence) / 4, classes.p2, out=trace / 4, where=classes.p2 > 0
    )
    found = {
        "A0A0": in_time(gluon[3] * at_rest),
        "AiAi": in_time(spatial * at_rest) / 3,
        "dAdA": in_time(divergence) / 4,
        "transverse": (trace - longitudinal) / 3,
        "longitudinal": longitudinal,
    }
    if in_space:
        found[EQUAL_TIME] = in_space.mean(spatial) / _polarisations(in_space)
    return found
