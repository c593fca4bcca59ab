"""Internal: one file an observable, and the table of them."""

from lqcd_mpi.observables.flow import Flow
from lqcd_mpi.observables.ghost import Ghost
from lqcd_mpi.observables.gluon import Gluon
from lqcd_mpi.observables.observable import Observable
from lqcd_mpi.observables.spectrum import Spectrum
from lqcd_mpi.observables.wilson_lines import WilsonLines

# The first is always measured, and the others on request.
OBSERVABLES: dict[str, type[Observable]] = {
    kind.name: kind for kind in (Gluon, Ghost, Spectrum, WilsonLines, Flow)
}
