"""Internal: one file an observable, and the table of them."""

from collections.abc import Sequence
from itertools import starmap

from lqcd_mpi.observables.defects import Defects
from lqcd_mpi.observables.flow import WilsonFlow
from lqcd_mpi.observables.functions import figures_of, spec_of
from lqcd_mpi.observables.ghost import Ghost
from lqcd_mpi.observables.ghost_vertex import GhostVertex
from lqcd_mpi.observables.gluon import Gluon
from lqcd_mpi.observables.modes import Modes
from lqcd_mpi.observables.observable import Observable
from lqcd_mpi.observables.polyakov import Polyakov, PolyakovPairs
from lqcd_mpi.observables.presentation import FUNCTIONS, Entry, Figure, TableSpec
from lqcd_mpi.observables.quarks.npr import Npr
from lqcd_mpi.observables.quarks.quark import Quark
from lqcd_mpi.observables.spatial_lines import SpatialLines
from lqcd_mpi.observables.spectrum import Spectrum
from lqcd_mpi.observables.vertex import Vertex
from lqcd_mpi.observables.wilson_lines import WilsonLines

OBSERVABLES: dict[str, type[Observable]] = {
    kind.name: kind
    for kind in (
        Gluon,
        Polyakov,
        Ghost,
        GhostVertex,
        Spectrum,
        WilsonLines,
        SpatialLines,
        PolyakovPairs,
        WilsonFlow,
        Vertex,
        Defects,
        Quark,
        Npr,
        Modes,
    )
}


def _functions_in(ensembles: Sequence[Entry]) -> list[tuple[str, int]]:
    return [pair for ensemble in ensembles for pair in ensemble.get(FUNCTIONS, {}).items()]


# These read the table each time, so that they include an observable that is added later.
def table_specs(*ensembles: Entry) -> dict[str, TableSpec]:
    """The tables of all observables, and of these ensembles' functions, by key in results.json."""
    specs = [spec for kind in OBSERVABLES.values() for spec in kind.table_specs]
    return {spec.key: spec for spec in (*specs, *starmap(spec_of, _functions_in(ensembles)))}


def figures(*ensembles: Entry) -> dict[str, Figure]:
    """The figures of all observables, and of these ensembles' functions, by their files' names."""
    each = [kind.figures for kind in OBSERVABLES.values()]
    each += starmap(figures_of, _functions_in(ensembles))
    return {figure.name: figure for own in each for figure in own}


def on_request() -> list[str]:
    """The names that --also takes. An observable without tables has an option of its own."""
    return [name for name, kind in OBSERVABLES.items() if kind.table_specs and not kind.is_usual]
