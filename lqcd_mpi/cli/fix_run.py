"""Takes the configurations of a `fix` command one by one. Collective."""

import dataclasses
import math
import time
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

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
from lqcd_mpi.io.atomic import new_file
from lqcd_mpi.io.formats import FORMATS
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.runs import Request
from lqcd_mpi.io.stream import Stream
from lqcd_mpi.io.writing import write
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.parallel.ranks import Ranks

PAPER_LATTICE, PAPER_BETA, PAPER_NAME = (8, 8, 8, 8), 6.0, "paper_setup"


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
    def __init__(self, options: Namespace, settings: Settings, console: Console) -> None:
        self._options, self._settings, self._wanted = options, settings, wanted_of_results(settings)
        self._reader = reader_from(options, console)
        self._console, self._on_root = console, console.ranks.on_root
        self._schedule = schedule_from(options, console)
        self._said_g_is_1 = self._has_worked = False

    def all(self, jobs: Sequence[tuple[Path | None, Outputs]]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for path, outputs in jobs:
            # Every run makes some progress, however little time it has.
            has_worked = self._console.ranks.highest(self._has_worked)
            if has_worked and self._schedule.poll() == "stop":
                outcomes.append(Outcome(outputs.name, status.STOPPED, "waiting"))
                continue
            try:
                outcomes.append(self._one(path, outputs))
            except InputError as error:
                self._console.error(str(error))
                outcomes.append(Outcome(outputs.name, status.BAD_INPUT, "error"))
            except StopRequested:
                outcomes.append(Outcome(outputs.name, status.STOPPED, "checkpointed"))
        return outcomes

    def _one(self, path: Path | None, outputs: Outputs) -> Outcome:
        started, overwrite = time.monotonic(), self._options.overwrite
        stamp = self._on_root(lambda: file_stamp(path)) if path else None
        stored = None if overwrite else self._on_root(lambda: outputs.finished(self._wanted))
        if stored:
            if not stamp or stored.get("input_stamp") != stamp:
                self._confirm_same_input(path, outputs)
            elif self._options.beta is None:
                self._on_root(lambda: outputs.finished({"beta": stored["input_beta"]}))
            if not self._on_root(outputs.export.exists):
                result = Reader(self._console.ranks, self._options.grid).open(outputs.hdf5)
                write(result.stream(), outputs.export)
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
        return self._schedule.poll(team, told_to_stop)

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

            fixed = fix_field(field, settings, outputs.checkpoint, callback)
        del field
        if not fixed.metadata["converged"]:
            raise _NotConverged(fixed.metadata)
        return self._store(fixed.stream(), lambda: fixed.metadata | provenance, outputs)

    def _fix_streamed(
        self, path: Path, outputs: Outputs, provenance: dict[str, Any]
    ) -> dict[str, Any]:
        file = self._reader.open(path)
        self._begin(outputs, file.beta)
        fixing = StreamedFixing(file, outputs.name, self._settings, outputs.checkpoint, self._poll)
        with self._console.progress(outputs.name) as show:
            if failure := fixing.solve(show):
                raise _NotConverged(failure)
            return self._store(fixing.result(show), lambda: fixing.verdict() | provenance, outputs)

    def _store(
        self, stream: Stream, verdict: Callable[[], dict[str, Any]], outputs: Outputs
    ) -> dict[str, Any]:
        """`verdict` is asked once the links are written, and before the file has its name."""
        format, main = FORMATS[outputs.main_format], outputs.in_format(outputs.main_format)
        identity = [*self._settings.identity(), "input_checksum"]
        with new_file(self._console.ranks, main) as partial:
            format.module.write(partial, stream, format.precisions[0])
            attributes = verdict()
            if not attributes["converged"]:
                raise _NotConverged(attributes)
            if format.precisions[0] == 32:
                attributes["theta_in_32_bits"] = theta_in_32_bits(stream, self._settings)
            self._on_root(lambda: outputs.seal(partial, attributes, identity))
        # The export comes second, and a later run supplies it if it is missing.
        if outputs.export != main:
            write(stream, outputs.export, overwrite=True)
        return attributes
