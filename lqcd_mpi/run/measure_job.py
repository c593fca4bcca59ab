"""The whole of `measure`: measures the inputs that have no record, and writes the results."""

import contextlib
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from lqcd_mpi.analysis import results
from lqcd_mpi.analysis.ensemble import Ensemble, doubt_of_unconverged
from lqcd_mpi.analysis.estimates import Pooled
from lqcd_mpi.analysis.pairs import paired
from lqcd_mpi.analysis.settings import MeasureSettings
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.atomic import prepare_directory
from lqcd_mpi.io.records import exported_from
from lqcd_mpi.observables.modes_file import check_target, modes_file
from lqcd_mpi.observables.presentation import Entry
from lqcd_mpi.parallel import ALONE
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.context import RunContext
from lqcd_mpi.run.inputs import check_not_an_input
from lqcd_mpi.run.job import Result, worst_of
from lqcd_mpi.run.measuring import check_labels, histories_of, measure_each, not_converged, pool
from lqcd_mpi.run.observations import Observations

# Called on the first rank with the ensembles' entries in results.json, and the files written.
ShowResults: TypeAlias = Callable[[list[Entry], list[Path]], None]


class _EnsembleFiles(NamedTuple):
    """An ensemble's files, and the first input on the command line, which names it."""

    name: Path
    files: list[Path]


class MeasureJob:
    """Each directory among the `inputs` is an ensemble, and the single files make one more.

    `output` is the results' JSON file, and `plot` a directory for figures. The ensemble
    `relative_to` is measured too, and the others get their ratios to it. Collective.
    """

    def __init__(
        self,
        context: RunContext,
        settings: MeasureSettings,
        inputs: Sequence[Path],
        output: Path,
        plot: Path | None,
        relative_to: Path | None,
    ) -> None:
        self._context, self._console, self._bin_size = context, context.console, settings.bin_size
        self._observer, self._units = settings.observer(), settings.units()
        self._output, self._plot = output, plot
        self._modes = Path(modes) if (modes := settings.observables.modes) else None
        self._ensembles = self._ensembles_in(inputs)
        self._reference = self._reference_at(relative_to) if relative_to else None
        self._paths = list(dict.fromkeys(path for one in self._ensembles for path in one.files))
        self._records = Observations(output, self._observer, context.reader)

    def run(self, show_results: ShowResults) -> Result:
        """Returns the worst that became of an input. Of several shards, the last one writes."""
        context, console, records = self._context, self._console, self._records
        on_root, is_shard = console.ranks.on_root, context.shard.step > 1
        pending = on_root(self._prepare)
        groups = context.form_groups(pending, self._observer.bytes_per_site)
        if known := len(self._paths[context.shard]) - len(pending):
            console.say(f"{known} measured before, in {records.directory}; {len(pending)} to do")
        with contextlib.ExitStack() as stack:
            if not is_shard:
                stack.enter_context(claimed(console.ranks, self._output))
            if pending or not is_shard:
                on_root(lambda: results.set_aside(self._output))
            on_root(lambda: records.clear_leftovers(pending))
            job = context.start_job(groups)
            worst = worst_of(
                measure_each(job, pending, self._observer, context.reader, records, self._units)
            )
            if worst not in (Result.DONE, Result.ERROR):
                return worst
            if is_shard:
                if missing := on_root(self._count_missing):
                    console.say(
                        f"{missing} are left to other shards: the last one writes the results"
                    )
                    return worst
                stack.enter_context(claimed(console.ranks, self._output, wait=True))
            return on_root(lambda: self._write_results(show_results))

    def _ensembles_in(self, inputs: Sequence[Path]) -> list[_EnsembleFiles]:
        directories = self._console.ranks.on_root(lambda: [p for p in inputs if p.is_dir()])
        single_files = [path for path in inputs if path not in directories]
        each = [*([path] for path in directories), single_files]
        return [_EnsembleFiles(given[0], self._files_of(given)) for given in each if given]

    def _reference_at(self, path: Path) -> _EnsembleFiles:
        """The ensemble at that path, which joins the others unless it is among them."""

        def real_paths(ensemble: _EnsembleFiles) -> set[str]:
            return {*map(os.path.realpath, ensemble.files)}

        (given,) = self._ensembles_in([path])
        known = next((one for one in self._ensembles if real_paths(one) == real_paths(given)), None)
        self._ensembles = self._ensembles if known else [given, *self._ensembles]
        if len(self._ensembles) < 2:
            raise InputError(f"--relative-to needs another ensemble than {path}")
        return known or given

    def _with_reference(self, pooled: list[Pooled]) -> list[Pooled]:
        """The ensembles, each paired with the reference if there is one."""
        if not self._reference:
            return pooled
        name = str(self._reference.name)
        if not (reference := next((one for one in pooled if one.facts["path"] == name), None)):
            raise InputError(f"--relative-to {name}: none of its files could be measured")

        def pair(own: Pooled) -> Pooled:
            with about(f"{own.facts['path']} relative to {name}"):
                return own if own is reference else paired(own, reference)

        return [*map(pair, pooled)]

    def _files_of(self, inputs: list[Path]) -> list[Path]:
        """The files of one ensemble, without those that are exports of another of them."""
        paths = self._context.find_inputs(inputs)
        origins = self._console.ranks.on_root(lambda: {path: exported_from(path) for path in paths})
        for path in (path for path in paths if origins[path] in origins):
            self._console.warn(f"{path}: the same links as {origins[path]}: counted once")
        return [path for path in paths if origins[path] not in origins]

    def _prepare(self) -> list[Path]:
        """Refuses what is bound to fail, and returns the files to measure. Not collective."""
        self._check_outputs()
        for name, files in self._ensembles:
            check_labels(files, self._observer, self._context.reader, self._units)
            if unfinished := not_converged(files):
                with about(name):
                    doubt_of_unconverged(unfinished).refuse_unless(self._observer.allowed)
        for directory in filter(None, (self._records.directory, self._plot)):
            prepare_directory(directory)
        self._records.look()
        own = self._paths[self._context.shard]
        return list(itertools.filterfalse(self._records.is_measured, own))

    def _check_outputs(self) -> None:
        outputs = [*results.paths_beside(self._output), *filter(None, [self._modes])]
        if self._output.is_dir():
            raise InputError(f"{self._output} is a directory: -o takes a file name")
        if len({os.path.abspath(path) for path in outputs}) < len(outputs):
            raise InputError(f"{self._modes} is one of the results: give --modes another name")
        if self._modes:
            check_target(self._modes)
        if self._plot:
            results.require_matplotlib("--plot")
        check_not_an_input(outputs, self._paths)
        results.check_no_clash(self._output, self._units, bool(self._reference))

    def _count_missing(self) -> int:
        self._records.look()
        return sum(not self._records.read(path) for path in self._paths)

    def _write_results(self, show_results: ShowResults) -> Result:
        """Averages the records, and writes the files and figures. Not collective."""
        pooled, histories, result = list[Pooled](), [], Result.DONE
        with modes_file(ALONE, self._modes) as keep_modes:
            for name, files in self._ensembles:
                ensemble = Ensemble(self._console.ranks.warn, self._units, self._observer.allowed)
                for found in pool(files, self._records, ensemble, self._console):
                    keep_modes(len(pooled), found)
                ensemble.not_converged += not_converged(files)
                if ensemble.excluded:
                    result = Result.ERROR
                if ensemble.configurations:
                    whole = ensemble.pooled(self._bin_size)
                    own = {"path": str(name), "unreadable": list(ensemble.excluded)}
                    pooled.append(whole._replace(facts={**own, **whole.facts}))
                    histories.append(histories_of(files) if self._plot else [])
        if not pooled:
            return result
        entries, written = results.write(self._output, self._with_reference(pooled), self._units)
        show_results(entries, [*written, *filter(None, [self._modes])])
        if self._plot:
            from lqcd_mpi.analysis.plots import plot_all  # matplotlib is slow to import.

            plot_all(self._plot, entries, histories)
        return result
