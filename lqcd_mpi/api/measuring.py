"""Measuring an ensemble."""

import dataclasses
import operator
from collections.abc import Callable, Iterable
from typing import Any

from lqcd_mpi.analysis.ensemble import Ensemble
from lqcd_mpi.analysis.entries import PHYSICAL, RELATIVE
from lqcd_mpi.analysis.jackknife import Estimate
from lqcd_mpi.analysis.settings import MeasureSettings
from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.api.keywords import with_keywords_of
from lqcd_mpi.api.measurement import Measurement, measurement_of
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import GaugeField
from lqcd_mpi.observables import OBSERVABLES, table_specs
from lqcd_mpi.observables.functions import observable_of
from lqcd_mpi.observables.modes_file import modes_file
from lqcd_mpi.observables.observable import Observable
from lqcd_mpi.progress import progress_bar

# The keys of an entry in results.json that are neither tables nor attributes of a Measurement.
_OTHER_KEYS = *Estimate._fields, "configs", "left_out", "path", "unreadable", "to", "a_fm", "mu_GeV"


def _observables_of(functions: list[Callable[[Configuration], Any]]) -> list[Observable]:
    """The user's functions as observables. Refuses a name that results.json could not have."""
    names = [getattr(function, "__name__", "") for function in functions]
    taken = {one.name for one in dataclasses.fields(Measurement)} | {*_OTHER_KEYS, *OBSERVABLES}
    taken |= {
        name for key, spec in table_specs().items() for name in (key, *spec.columns, *spec.derived)
    }
    for name in names:
        if not name.isidentifier():
            raise InputError(
                "a function in also needs a name: make it with def, or set its __name__"
            )
        if name in taken or name.startswith((PHYSICAL, RELATIVE)) or names.count(name) > 1:
            raise InputError(
                f"the name {name} is in use in the results: give your function another"
            )

    def of_field(function: Callable[[Configuration], Any]) -> Callable[[GaugeField], Any]:
        return lambda field: function(Configuration(field))

    return [*map(observable_of, names, map(of_field, functions))]


@with_keywords_of(MeasureSettings)
def measure(
    configurations: Configuration | Iterable[Configuration],
    settings: MeasureSettings,
    *,
    progress: Callable[[str, float], None] | bool | None = None,
) -> Measurement:
    """Measure one ensemble. Given a generator, it holds one configuration at a time.

    Parameters
    ----------
    (settings)
    progress
        True draws a progress bar, on a terminal or in a notebook. A function instead gets the name
        of an observable, and the fraction of it done on this configuration.

    Raises
    ------
    InputError
        If the ensemble mixes lattices, boundaries, couplings, gauges, or fixed links and unfixed;
        if an observable has no meaning in it, or cannot be solved for; or if the numbers would
        probably be wrong for a reason that is not allowed.
    """
    own = _observables_of(settings.observables.functions)
    observer, units = settings.observer(*own), settings.units()
    total = operator.length_hint(configurations, 0)
    each = iter([configurations] if isinstance(configurations, Configuration) else configurations)
    if (one := next(each, None)) is None:
        raise InputError("there are no configurations to measure")
    ranks = unwrap(one).lattice.ranks
    ensemble = Ensemble(ranks.warn, units, observer.allowed, [function.name for function in own])
    bar = progress_bar("measure", progress is True and ranks.rank == 0)
    with modes_file(ranks, settings.observables.modes) as keep_modes, bar as draw:

        def show(name: str, fraction: float, _team: object = None) -> None:
            done = len(ensemble.configurations)
            draw((done + fraction) / total if total else fraction, f"{done} done; {name}")
            if callable(progress):
                progress(name, fraction)

        while one is not None:
            found = observer.cut(observer.observe(unwrap(one), show))
            if ensemble.add(observer.admit(found)):
                keep_modes(0, found)
            done = len(ensemble.configurations)
            draw(done / total if total else 1, f"{done} done")
            del one, found
            one = next(each, None)
    return measurement_of(
        ensemble.pooled(settings.bin_size), settings.spacing, settings.renormalise
    )
