"""Products of time links of every length, and the power in their spatial modes. Collective."""

import numpy as np

from lqcd_mpi.lattice import MATRIX
from lqcd_mpi.lattice.kernel import FieldView, Site, field_of
from lqcd_mpi.observables.observable import ReportProgress, Sample
from lqcd_mpi.observables.orbits import Orbits
from lqcd_mpi.observables.presentation import Values
from lqcd_mpi.observables.slice_power import SlicePower
from lqcd_mpi.su3.matrix import Matrix


@field_of(MATRIX)
def _lengthened(x: Site, link: FieldView, line: FieldView) -> Matrix:
    return link.matrix(x) @ line.matrix(x)


def power_of_lines(field: Sample, orbits: Orbits, show: ReportProgress) -> Values:
    """The power of the lines as [length - 1][class], summed over the times at which they start."""
    slices, times, ranks = field.slices, field.slices.own_times, field.slices.windows.ranks
    found = np.zeros((slices.length // 2, len(orbits.k)))
    with slices.shelf() as shelf:
        with ranks.together():
            power = SlicePower(orbits, slices.lattice)
            for time in times:
                shelf.put(("link", time), link := slices.link_at(time, 3))
                shelf.put(("line", time), link)
        for done, row in enumerate(found):
            show(done / len(found), ranks)
            beyond = slices.from_later_team(shelf.get(("line", times[0])) if times else None)
            with ranks.together():
                row += power.of(shelf.get(("line", time)) for time in times)
                for time in times:
                    later = shelf.get(("line", time + 1)) if time + 1 in times else beyond
                    shelf.put(("line", time), _lengthened(shelf.get(("link", time)), later))
    return ranks.sum(found)
