"""Takes the configurations of a `fix` command one by one. Collective."""

import math
import time
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lqcd_mpi.api import Configuration, FixResult, fix, generate, load, save
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import load_input, schedule_from
from lqcd_mpi.cli.outputs import Outputs, file_stamp
from lqcd_mpi.errors import InputError, StopRequested

PAPER_LATTICE, PAPER_BETA, PAPER_NAME = (8, 8, 8, 8), 6.0, "paper_setup"


@dataclass
class Outcome:
    name: str
    status: int
    word: str
    attributes: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None

    def row(self) -> list[str]:
        formats = {"iterations": "d", "theta": ".2e", "theta_R": ".2e", "functional": ".10f"}
        known = self.attributes
        numbers = [
            format(known[key], spec) if key in known else "-" for key, spec in formats.items()
        ]
        return [self.name, self.word, *numbers, f"{self.seconds:.2f}" if self.seconds else "-"]


def _fraction_done(theta: float, tolerance: float) -> float:
    """In decades, from the theta of about 100 that unfixed links have."""
    return math.log(max(theta, tolerance) / 100) / min(math.log(tolerance / 100), -1)


class FixRun:
    """`arguments` go to `fix`; `wanted` is what a finished result must have been made with."""

    def __init__(
        self,
        options: Namespace,
        arguments: dict[str, Any],
        wanted: dict[str, Any],
        console: Console,
    ) -> None:
        self._options, self._arguments, self._wanted = options, arguments, wanted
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
                save(load(outputs.result, grid=self._options.grid), outputs.export)
            self._on_root(lambda: outputs.tidy(keep_checkpoint=False))
            return Outcome(outputs.name, status.DONE, "skipped", stored)

        result = self._fix(self._read(path), outputs)
        fixed = result.configuration
        if result.converged:
            code, word = status.DONE, "converged"
            fixed._metadata |= {"input": str(path), "input_stamp": stamp} if path else {}
            self._store(fixed, outputs)
            self._console.say(f"{outputs.name}: converged, theta = {result.theta:.2e}")
        else:
            code, word = status.NOT_CONVERGED, "not converged"
            self._console.error(f"{outputs.name}: {self._advice(result)}")
        self._on_root(lambda: outputs.tidy(keep_checkpoint=False))
        return Outcome(outputs.name, code, word, dict(fixed.metadata), time.monotonic() - started)

    def _read(self, path: Path | None) -> Configuration:
        options = self._options
        if path is None:
            chain = generate(options.lattice, options.beta, seed=options.seed, grid=options.grid)
            configuration = next(chain)
            configuration._name = PAPER_NAME
            return configuration
        configuration = load_input(path, options, project=True)
        configuration._extras.clear()
        return configuration

    def _confirm_same_input(self, path: Path | None, outputs: Outputs) -> None:
        configuration = self._read(path)
        origin = {"input_checksum": configuration._checksum, "beta": configuration.beta or 0.0}
        self._on_root(lambda: outputs.finished(origin | self._wanted))

    def _fix(self, configuration: Configuration, outputs: Outputs) -> FixResult:
        options, console = self._options, self._console
        self._on_root(lambda: outputs.tidy(keep_checkpoint=not options.overwrite))
        if self._on_root(outputs.checkpoint.exists):
            console.say(f"{outputs.name}: continuing from its checkpoint")
        if not (options.beta or configuration.beta or options.alpha or self._said_g_is_1):
            console.say("No beta is known, so g = 1")
            self._said_g_is_1 = True
        with console.progress(outputs.name) as show:

            def callback(iterations: int, theta: float) -> Any:
                self._has_worked = True
                show(
                    _fraction_done(theta, options.tol), f"iteration {iterations}, theta {theta:.1e}"
                )
                return self._schedule.poll()

            return fix(
                configuration, **self._arguments, checkpoint=outputs.checkpoint, callback=callback
            )

    def _store(self, fixed: Configuration, outputs: Outputs) -> None:
        """The export comes second, and a later run supplies it if it is missing."""
        self._on_root(outputs.make_way)
        for path in dict.fromkeys((outputs.result, outputs.export)):
            save(fixed, path, overwrite=True)

    def _advice(self, result: FixResult) -> str:
        options = self._options
        if options.solver == "relax":
            remedy = "--solver lbfgs, a lower --omega or a higher --max-iter"
        elif result.theta < 1e-20:
            remedy = "a higher --tol: this is the limit of double precision"
        elif options.gauge == "rxi":
            remedy = "a higher --max-iter or --copies; at a large alpha there may be no solution"
        else:
            remedy = "a higher --max-iter, or --random-start"
        reached = f"theta = {result.theta:.2e} after {result.iterations} iterations"
        return f"not converged, {reached}; nothing written. Try {remedy}"
