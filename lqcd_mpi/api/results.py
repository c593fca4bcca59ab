"""Measurements in files and in figures."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from lqcd_mpi.analysis import results
from lqcd_mpi.analysis.entries import entry_of
from lqcd_mpi.analysis.estimates import Pooled
from lqcd_mpi.analysis.units import Units
from lqcd_mpi.api.measurement import Measurement, measurement_of, pooled_of
from lqcd_mpi.checks import PathName, one_of, user_path
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.observables import figures
from lqcd_mpi.parallel import ranks_of

Measurements: TypeAlias = Measurement | Iterable[Measurement] | Mapping[Any, Measurement]


def _pooled(given: Measurements) -> tuple[list[Pooled], Units | None]:
    """The ensembles, each with its key or its number for a path, and the units that all share."""
    if not isinstance(given, Mapping):
        each = [given] if isinstance(given, Measurement) else given
        given = {f"ensemble {n}": one for n, one in enumerate(each, 1)}
    units = {Units.checked(one.spacing, one.renormalise) for one in given.values()}
    if len(units) != 1:
        raise InputError("give at least one measurement, and all with one spacing and renormalise")
    return [pooled_of(one, path=str(key), unreadable=[]) for key, one in given.items()], units.pop()


def load_results(path: PathName) -> list[Measurement]:
    """Reads the ensembles of a results.json, with their samples, even those in HDF5 beside it."""

    def of(ensemble: Pooled) -> Measurement:
        physical = ensemble.facts.get("physical", {})
        a, mu = physical.get("a_fm"), physical.get("mu_GeV")
        return measurement_of(ensemble, a and f"{a}fm", mu and f"{mu}GeV")

    return [*map(of, results.read(user_path(path)))]


def save_results(
    measurements: Measurements,
    path: PathName,
    *,
    plot: PathName | None = None,
    overwrite: bool = False,
    comm: Any = None,
) -> None:
    """Write a results.json, and the CSV files beside it, as the command `measure` does.

    Parameters
    ----------
    measurements
        One, a list, or a dictionary whose keys name them.
    plot
        A directory for all their figures.
    overwrite
        Replace results that exist.
    comm
        As for `load`. All its ranks call this together, and the first one writes.
    """
    (ensembles, units), output = _pooled(measurements), user_path(path)

    def write() -> None:
        if output.is_dir() or (output.exists() and not overwrite):
            raise InputError(f"{output} exists: overwrite=True replaces a file")
        results.check_no_clash(output, units, any(one.reference for one in ensembles))
        prepare_directory(output.parent)
        entries, _ = results.write(output, ensembles, units)
        if plot is not None:
            results.require_matplotlib("plot")
            from lqcd_mpi.analysis.plots import plot_all  # matplotlib is slow to import.

            prepare_directory(user_path(plot))
            plot_all(user_path(plot), entries, [])

    ranks_of(comm).on_root(write)


def plot(measurements: Measurements, figure: str) -> Any:
    """One of the figures of the command `measure`, as a matplotlib Figure, which a notebook shows.

    Parameters
    ----------
    measurements
        As for `save_results`. If they come from `relative_to`, the figure is of their ratios.
    figure
        Its name, such as "transverse", "dressing", "ghost", or that of a function.
    """
    results.require_matplotlib("plot")
    from lqcd_mpi.analysis import plots

    ensembles, units = _pooled(measurements)
    entries = [entry_of(one, units) for one in ensembles]
    name, are_ratios = (
        one_of(figure, "figure", figures(*entries)),
        any(x.reference for x in ensembles),
    )
    if (drawn := plots.plot(None, entries, name, are_ratios)) is None:
        raise InputError(f"nothing has been measured for the figure {name}")
    return drawn
