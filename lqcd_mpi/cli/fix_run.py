"""Takes the configurations of a `fix` command one by one. Collective."""

import dataclasses
import math
import time
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import reader_from, schedule_from
from lqcd_mpi.cli.outputs import Outputs, file_stamp
from lqcd_mpi.errors import InputError, StopRequested
from lqcd_mpi.fixing.job import fix_field
from lqcd_mpi.fixing.procedure import Progress
from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.io import files
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.runs import Request
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.solvers.watch import Failure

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
            if self._has_worked and self._schedule.poll() == "stop":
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
                result = files.Reader(self._console.ranks, self._options.grid).read(outputs.result)
                files.write(result, outputs.export)
            self._on_root(lambda: outputs.tidy(keep_checkpoint=False))
            return Outcome(outputs.name, status.DONE, "skipped", stored)

        fixed = self._fix(self._read(path), outputs)
        if fixed.metadata["converged"]:
            code, word = status.DONE, "converged"
            fixed.metadata |= {"input": str(path), "input_stamp": stamp} if path else {}
            self._store(fixed, outputs)
            self._console.say(f"{outputs.name}: converged, theta = {fixed.metadata['theta']:.2e}")
        else:
            code, word = status.NOT_CONVERGED, "not converged"
            self._console.error(f"{outputs.name}: {self._advice(fixed.metadata)}")
        self._on_root(lambda: outputs.tidy(keep_checkpoint=code != status.DONE))
        return Outcome(outputs.name, code, word, fixed.metadata, time.monotonic() - started)

    def _read(self, path: Path | None) -> GaugeField:
        if path is None:
            options, settings = self._options, self._settings
            lattice = chain_lattice(options.lattice, self._console.ranks, options.grid)
            return next(Chain(lattice=lattice, beta=settings.beta, seed=settings.seed).run(1))
        field = self._reader.read(path, project=True)
        field.extras.clear()
        return field

    def _confirm_same_input(self, path: Path | None, outputs: Outputs) -> None:
        field = self._read(path)
        origin = {"input_checksum": field.checksum, "beta": field.beta or 0.0}
        self._on_root(lambda: outputs.finished(origin | self._wanted))

    def _fix(self, field: GaugeField, outputs: Outputs) -> GaugeField:
        settings, console = self._settings, self._console
        field.given_name = outputs.name
        self._on_root(lambda: outputs.tidy(keep_checkpoint=not self._options.overwrite))
        if self._on_root(outputs.checkpoint.exists):
            console.say(f"{outputs.name}: continuing from its checkpoint")
        if not (settings.beta or field.beta or settings.alpha or self._said_g_is_1):
            console.say("No beta is known, so g = 1")
            self._said_g_is_1 = True
        with console.progress(outputs.name) as show:

            def callback(now: Progress) -> Request:
                self._has_worked = True
                remark = f"iteration {now.iterations}, theta {now.theta:.1e}, best {now.best:.1e}"
                show(_fraction_done(now.best, settings.tol), f"{now.stage}, {remark}")
                return self._schedule.poll()

            return fix_field(field, settings, outputs.checkpoint, callback)

    def _store(self, fixed: GaugeField, outputs: Outputs) -> None:
        """The export comes second, and a later run supplies it if it is missing."""
        self._on_root(outputs.make_way)
        for path in dict.fromkeys((outputs.result, outputs.export)):
            files.write(fixed, path, overwrite=True)

    def _advice(self, result: Mapping[str, Any]) -> str:
        settings = self._settings
        reached = f"theta = {result['theta']:.2e} after {result['iterations']} iterations"
        if result["best_theta"] < result["theta"] / 2:
            reached += f" (at best {result['best_theta']:.2e})"
        match Failure(result["failure"]):
            case Failure.ROUNDING:
                remedy = (
                    f"--tol {settings.tol:g} is below the rounding of double precision; "
                    f"a looser --tol continues from its checkpoint"
                )
            case Failure.DIVERGENCE:
                remedy = (
                    f"the sweeps diverge at --omega {settings.omega:g}; try a lower one or "
                    f"--solver lbfgs, with --overwrite to discard its checkpoint"
                )
            case _:
                other = "--solver lbfgs is quicker" * settings.by_relaxation
                remedy = (
                    f"a --max-iter above {result['max_iter']} or a looser --tol continues from its "
                    f"checkpoint; {other or settings.definition.advice}"
                )
        return f"not converged, {reached}, so no result is written: {remedy}"
