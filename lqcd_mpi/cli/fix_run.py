"""Takes the configurations of a `fix` command one by one, in each group. Collective."""

import dataclasses
import functools
import math
import time
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lqcd_mpi.cli import status
from lqcd_mpi.cli.advice import advice
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import reader_from, schedule_from
from lqcd_mpi.cli.outputs import Outputs, file_stamp
from lqcd_mpi.errors import InputError, StopRequested
from lqcd_mpi.fixing.job import fix_field
from lqcd_mpi.fixing.procedure import Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.streamed import StreamedFixing
from lqcd_mpi.fixing.verdict import theta_in_32_bits
from lqcd_mpi.gauges import with_gauge_type
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.runs import Request
from lqcd_mpi.io.stream import Stream
from lqcd_mpi.io.writing import WRITTEN, check_target, write, written
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.parallel.ranks import Ranks
from lqcd_mpi.parallel.teams import Queue, Teams

PAPER_LATTICE, PAPER_BETA, PAPER_NAME = (8, 8, 8, 8), 6.0, "paper_setup"

# Each input, or None for the paper's, with its outputs.
Jobs: TypeAlias = Sequence[tuple[Path | None, Outputs]]


@dataclasses.dataclass
class Outcome:
    name: str
    status: int
    word: str
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    seconds: float | None = None

    def row(self) -> list[str]:
        formats = {"iterations": "d", "theta": ".2e", "theta_R": ".2e", "functional": "z.10f"}
        known = self.attributes
        numbers = [
            format(known[key], spec) if key in known else "-" for key, spec in formats.items()
        ]
        return [self.name, self.word, *numbers, f"{self.seconds:.2f}" if self.seconds else "-"]


class _NotConverged(Exception):
    """Its argument is the attributes that a result would have had."""


def _fraction_done(theta: float, tolerance: float) -> float:
    """In decades, from the theta of about 100 that unfixed links have."""
    return math.log(max(theta, tolerance) / 100) / min(math.log(tolerance / 100), -1)


def wanted_of_results(settings: Settings) -> dict[str, Any]:
    """What a finished result must have been made with. Without a beta, each input has its own."""
    return {key: value for key, value in settings.identity().items() if key != "beta" or value}


class FixRun:
    def __init__(
        self, options: Namespace, settings: Settings, console: Console, groups: Teams, jobs: Jobs
    ) -> None:
        self._options, self._settings, self._wanted = options, settings, wanted_of_results(settings)
        self._groups, self._jobs, self._queue = groups, jobs, Queue(groups, len(jobs))
        self._console = console = console.for_group(groups)
        self._reader, self._on_root = reader_from(options, console), console.ranks.on_root
        self._schedule = schedule_from(options, console)
        self._said_g_is_1 = self._has_worked = False

    def all(self) -> list[Outcome]:
        """Of every group, in the order of the jobs."""
        own = []
        with self._queue as queue:
            for number in queue:
                own.append((number, outcome := self._outcome_of(*self._jobs[number])))
                if outcome.status == status.STOPPED:
                    queue.halt()
        found = dict(self._groups.collect(own))
        waiting = (Outcome(outputs.name, status.STOPPED, "waiting") for _, outputs in self._jobs)
        return [found.get(number, untouched) for number, untouched in enumerate(waiting)]

    def _outcome_of(self, path: Path | None, outputs: Outputs) -> Outcome:
        # Every run makes some progress, however little time it has.
        if self._console.ranks.highest(self._has_worked) and self._poll() == "stop":
            return Outcome(outputs.name, status.STOPPED, "waiting")
        try:
            return self._one(path, outputs)
        except InputError as error:
            self._console.error(str(error))
            return Outcome(outputs.name, status.BAD_INPUT, "error")
        except StopRequested:
            return Outcome(outputs.name, status.STOPPED, "checkpointed")

    def _one(self, path: Path | None, outputs: Outputs) -> Outcome:
        started, overwrite = time.monotonic(), self._options.overwrite
        stamp = self._on_root(lambda: file_stamp(path)) if path else None
        stored = None if overwrite else self._on_root(lambda: outputs.finished(self._wanted))
        if stored:
            if not stamp or stored.get("input_stamp") != stamp:
                self._confirm_same_input(path, outputs)
            elif self._options.beta is None:
                self._on_root(lambda: outputs.finished({"beta": stored["input_beta"]}))
            self._supply_missing(outputs)
            self._on_root(lambda: outputs.tidy(keep_checkpoint=False))
            return Outcome(outputs.name, status.DONE, "skipped", stored)

        provenance = {"input": str(path), "input_stamp": stamp} if path else {}
        try:
            if path and self._settings.definition.by_slice:
                attributes = self._fix_streamed(path, outputs, provenance)
            else:
                attributes = self._fix_whole(path, outputs, provenance)
        except _NotConverged as failure:
            code, word, (attributes,) = status.NOT_CONVERGED, "not converged", failure.args
            self._console.error(f"{outputs.name}: {advice(attributes, self._settings)}")
        else:
            code, word, rounded = status.DONE, "converged", attributes.get("theta_in_32_bits")
            remark = "" if rounded is None else f"; in the file's 32 bits it is {rounded:.2e}"
            self._console.say(f"{outputs.name}: {word}, theta = {attributes['theta']:.2e}{remark}")
        self._on_root(lambda: outputs.tidy(keep_checkpoint=code != status.DONE))
        return Outcome(outputs.name, code, word, attributes, time.monotonic() - started)

    def _supply_missing(self, outputs: Outputs) -> None:
        """From the HDF5 file."""
        others = [format for format in outputs.formats if format != "hdf5"]
        if missing := self._on_root(
            lambda: [f for f in others if not outputs.in_format(f).exists()]
        ):
            stream = Reader(self._console.ranks, self._options.grid).open(outputs.hdf5).stream()
            for format in missing:
                write(with_gauge_type(stream, format), outputs.in_format(format), format)

    def _read(self, path: Path | None) -> GaugeField:
        if path is None:
            options, settings = self._options, self._settings
            lattice = chain_lattice(options.lattice, self._console.ranks, options.grid)
            return next(Chain(lattice=lattice, beta=settings.beta, seed=settings.seed).run(1))
        field = self._reader.read(path, project=True)
        field.extras.clear()
        return field

    def _confirm_same_input(self, path: Path | None, outputs: Outputs) -> None:
        found = self._reader.open(path) if path else self._read(path)
        origin = {"input_checksum": found.checksum, "beta": found.beta or 0.0}
        self._on_root(lambda: outputs.finished(origin | self._wanted))

    def _begin(self, outputs: Outputs, own_beta: float | None) -> None:
        self._on_root(lambda: outputs.tidy(keep_checkpoint=not self._options.overwrite))
        if self._on_root(outputs.checkpoint.exists):
            self._console.say(f"{outputs.name}: continuing from its checkpoint")
        if not (self._settings.beta or own_beta or self._settings.alpha or self._said_g_is_1):
            self._console.say("No beta is known, so g = 1")
            self._said_g_is_1 = True

    def _poll(self, team: Ranks | None = None, told_to_stop: bool = False) -> Request:
        self._has_worked = True
        return self._schedule.poll(team, self._queue.is_halted() or told_to_stop)

    def _fix_whole(
        self, path: Path | None, outputs: Outputs, provenance: dict[str, Any]
    ) -> dict[str, Any]:
        field, settings = self._read(path), self._settings
        field.given_name = outputs.name
        self._begin(outputs, field.beta)
        with self._console.progress(outputs.name) as show:

            def callback(now: Progress) -> Request:
                remark = f"iteration {now.iterations}, theta {now.theta:.1e}, best {now.best:.1e}"
                show(_fraction_done(now.best, settings.tol), f"{now.stage}, {remark}")
                return self._poll()

            fixed = fix_field(field, settings, outputs.checkpoint, callback, in_place=True)
        if not fixed.metadata["converged"]:
            raise _NotConverged(fixed.metadata)
        fixed.metadata |= provenance
        return self._store(fixed.stream(), lambda: fixed.metadata, outputs)

    def _fix_streamed(
        self, path: Path, outputs: Outputs, provenance: dict[str, Any]
    ) -> dict[str, Any]:
        file = self._reader.open(path)
        self._begin(outputs, file.beta)
        fixing = StreamedFixing(file, outputs.name, self._settings, outputs.checkpoint, self._poll)
        with self._console.progress(outputs.name) as show:
            if failure := fixing.solve(show):
                raise _NotConverged(failure)
            result = fixing.result(show, with_transform=outputs.holds_transform)
            return self._store(result, lambda: fixing.verdict() | provenance, outputs)

    def _store(
        self, stream: Stream, verdict: Callable[[], dict[str, Any]], outputs: Outputs
    ) -> dict[str, Any]:
        """`verdict` is asked once the links are written, and before the file has its name."""
        attributes: dict[str, Any] = {}
        for format in outputs.formats:
            path, is_first = outputs.in_format(format), not attributes
            self._on_root(functools.partial(check_target, path, format, overwrite=True))
            with written(with_gauge_type(stream, format), path, format) as partial:
                if is_first:
                    attributes = self._judge(stream, verdict(), format, partial)
                    self._on_root(outputs.make_way)
                self._on_root(functools.partial(outputs.record, format, partial, attributes))
        return attributes

    def _judge(
        self, stream: Stream, attributes: dict[str, Any], format: str, partial: Path
    ) -> dict[str, Any]:
        if not attributes["converged"]:
            raise _NotConverged(attributes)
        if WRITTEN[format].precisions[0] == 32:
            attributes["theta_in_32_bits"] = theta_in_32_bits(stream, self._settings)
        news = {name: value for name, value in attributes.items() if name not in stream.metadata}
        if format == "hdf5" and news:
            self._on_root(lambda: hdf5.annotate(partial, news))
        return attributes
