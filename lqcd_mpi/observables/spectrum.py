"""The lowest eigenvalues of the Faddeev-Popov operator, less its 8 zero modes. Collective."""

from collections.abc import Callable

from lqcd_mpi.gauges.faddeev_popov import FaddeevPopov
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.windows import Windows, cut_slice
from lqcd_mpi.solvers.eigenvalues import Spectrum, lowest_eigenvalues


def spectrum(links: Links, count: int, show: Callable[[float], None]) -> Spectrum:
    return lowest_eigenvalues(FaddeevPopov(links, is_symmetric=True), count, show)


def spectrum_of_worst_slice(links: Links, count: int, show: Callable[[float], None]) -> Spectrum:
    """Of the time slice whose spatial operator has the lowest eigenvalue."""
    lattice = links[0].lattice
    own: list[Spectrum] = []
    windows, times = Windows.within(lattice), range(lattice.extents[3])[lattice.box[0]]
    thin = windows.slice_at(0).lattice
    for time in times:
        spatial = [cut_slice(link, time, thin) for link in links[:3]]
        own.append(spectrum(spatial, count, lambda done: show((len(own) + done) / len(times))))
    found = windows.teams.collect(own)
    worst = min(found, key=lambda one: one.values[0])
    return Spectrum(worst.values, max(one.residual for one in found))
