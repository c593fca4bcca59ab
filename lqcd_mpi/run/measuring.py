"""`measure` over many inputs: each is recorded as it finishes, and one rank pools the records."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lqcd_mpi.analysis.ensemble import Ensemble, Physics, check_units, facts_of
from lqcd_mpi.analysis.units import Scale, Units
from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fields import UNFIXED, GaugeField, Geometry, Provenance, StreamedField
from lqcd_mpi.gauges.recognition import gauge_of
from lqcd_mpi.io.catalogue import format_at, read_header
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.lattice.windows import is_worth_streaming
from lqcd_mpi.observables.observation import Observation
from lqcd_mpi.observables.observer import Observer
from lqcd_mpi.observables.presentation import Values
from lqcd_mpi.parallel import Ranks, check_memory
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.run.observations import Observations


def check_labels(
    paths: Sequence[Path], observer: Observer, reader: Reader, units: Units | None
) -> None:
    """Refuses an ensemble whose headers show that it cannot be measured. Not collective."""
    physics = Physics()
    for path in paths:
        try:
            header = reader.header_of(path)[1]
        except (InputError, OSError):
            continue  # The error is reported when the file is measured.
        provenance = Provenance.of(header.metadata).using(observer.given)
        if provenance.gauge != UNFIXED:
            physics.require(str(path), provenance, header.extents)
            with about(path):
                geometry = Geometry(header.extents, header.boundary)
                geometry = geometry.choosing(provenance.fixing.parameters)
                observer.check(provenance, geometry)
                if units:
                    Scale(units, facts_of(provenance, geometry))


def _is_streamed(path: Path, observer: Observer, reader: Reader) -> bool:
    """Whether to measure a file a few time slices at a time.

    That takes several reads, so it is only for large files in Coulomb gauge, or when memory is
    short.
    """
    with about(path):
        header = reader.ranks.on_root(lambda: reader.header_of(path))[1]
        gauge = observer.claimed_gauge(provenance := Provenance.of(header.metadata))
        if not observer.can_stream(provenance):
            return False
    try:
        check_memory(header.extents, reader.ranks, reader.grid, observer.bytes_per_site)
    except InputError:
        return True
    return bool(gauge and gauge.by_slice) and is_worth_streaming(header.extents, reader.ranks)


def _opened(path: Path, observer: Observer, reader: Reader) -> GaugeField | StreamedField:
    if _is_streamed(path, observer, reader):
        return reader.stream(path)
    field = reader.read(path, project=True)
    needed = gauge.operator_fields if (gauge := gauge_of(field.provenance)) else ()
    field.extras = {name: extra for name, extra in field.extras.items() if name in needed}
    return field


def measure_each(
    job: Job,
    paths: Sequence[Path],
    observer: Observer,
    reader: Reader,
    records: Observations,
    units: Units | None,
) -> list[Outcome]:
    """Measures each file, and writes a record of its observation or its error. Collective."""
    reader, on_root = replace(reader, ranks=job.ranks), job.ranks.on_root

    def one(number: int) -> Outcome:
        def show(name: str, fraction: float, team: Ranks) -> None:
            progress((job.queue.finished + fraction) / len(paths), f"{path.name} {name}")
            if job.poll(team) == "stop":
                raise StopRequested(f"stopped in {path}")

        path = paths[number]
        stamp = on_root(lambda: records.stamp_of(path))
        show("", 0, job.ranks)
        try:
            found = observer.observe(_opened(path, observer, reader), show)
        except InputError as error:
            on_root(functools.partial(records.write, path, stamp, str(error)))
            raise
        on_root(lambda: records.write(path, stamp, found))
        if found.provenance.gauge != UNFIXED:  # Unfixed links may yet be left out.
            check_units(units, observer.admit(observer.cut(found)))
        job.poll(job.ranks, has_worked=True)
        return Outcome(Result.DONE)

    with job.console.progress("measure") as progress:
        return job.each(len(paths), one, paths)


def pool(
    paths: Sequence[Path], records: Observations, ensemble: Ensemble, console: Console
) -> Iterator[Observation]:
    """Adds the files' records to the ensemble, and yields those that count. Not collective.

    Unfixed links count only in an ensemble that has no others.
    """
    unfixed = []
    records.look()
    for path in paths:
        if (found := records.read(path)) is None:
            raise InputError(f"{path} has changed meanwhile: the same command measures it again")
        if isinstance(found, str):
            ensemble.excluded[str(path)] = found
        elif found.provenance.gauge == UNFIXED:
            unfixed.append(path)
        elif ensemble.add(found):
            yield found
    has_fixed = bool(ensemble.configurations)
    for found in map(records.read, unfixed):
        assert isinstance(found, Observation)
        if not has_fixed:
            if ensemble.add(found):
                yield found
        elif not ensemble.is_repeat(found):
            ensemble.excluded[found.subject] = reason = f"{found.subject}: {found.warnings[-1]}"
            console.error(f"{reason}; left out")


def not_converged(paths: Sequence[Path]) -> list[str]:
    """The names that have a checkpoint of `fix` but no result, in these files' directories."""
    directories = dict.fromkeys(place.parent.resolve() for p in paths for place in (p, p.resolve()))
    names = []
    for path in (p for one in directories for p in sorted(one.glob(f"*{CHECKPOINT_SUFFIX}"))):
        with contextlib.suppress(InputError):
            is_of_a_chain = path.stem == "chain" or format_at(path)
            if not is_of_a_chain and not Outputs(path.parent, path.stem).results():
                names.append(path.stem)
    return names


def histories_of(paths: Sequence[Path]) -> list[Values]:
    """The solver's functional and theta at each iteration, for the files that store them."""
    tables = []
    for path in paths:
        with contextlib.suppress(InputError, OSError, KeyError):
            tables.append(read_header(path)[1].contents.tables["history"])
    return tables
