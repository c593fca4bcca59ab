"""Takes a command's inputs in groups of ranks, and goes on past bad ones. Collective."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from enum import Enum
from typing import Any, NamedTuple, Protocol

from lqcd_mpi.errors import InputError, RunEnded, StopRequested
from lqcd_mpi.io.checkpoints import Request
from lqcd_mpi.parallel.ranks import Ranks
from lqcd_mpi.parallel.teams import Queue, Teams
from lqcd_mpi.run.stopping import Schedule


class Reporter(Protocol):
    """Speaks for some ranks."""

    ranks: Ranks

    def for_group(self, groups: Teams) -> Reporter: ...

    def say(self, text: str) -> None: ...

    def error(self, text: str) -> None: ...

    def progress(self, title: str) -> AbstractContextManager[Callable[[float, str], None]]: ...


class Result(Enum):
    DONE, CONVERGED, SKIPPED = "done", "converged", "skipped"
    NOT_CONVERGED, ERROR, ENDED_THE_RUN = "not converged", "error", "ended the run"
    CHECKPOINTED, WAITING = "checkpointed", "waiting"


class Outcome(NamedTuple):
    result: Result
    attributes: Mapping[str, Any] = {}


class Job:
    """`reporter` and `ranks` are those of this rank's group."""

    def __init__(self, groups: Teams, reporter: Reporter, schedule: Schedule) -> None:
        self._groups, self._schedule = groups, schedule
        self.reporter, self.ranks = reporter.for_group(groups), groups.own

    def each(self, count: int, work: Callable[[int], Outcome]) -> list[Outcome]:
        """Of every group, in order. `work` gets the number of an input."""
        own = []
        with Queue(self._groups, count) as self.queue:
            for number in self.queue:
                own.append((number, outcome := self._outcome_of(number, work)))
                if outcome.result in (Result.ENDED_THE_RUN, Result.CHECKPOINTED, Result.WAITING):
                    self.queue.halt()
        found = dict(self._groups.collect(own))
        return [found.get(number, Outcome(Result.WAITING)) for number in range(count)]

    def _outcome_of(self, number: int, work: Callable[[int], Outcome]) -> Outcome:
        try:
            return Outcome(Result.WAITING) if self.poll() == "stop" else work(number)
        except InputError as error:
            self.reporter.error(str(error))
            return Outcome(Result.ENDED_THE_RUN if isinstance(error, RunEnded) else Result.ERROR)
        except StopRequested:
            return Outcome(Result.CHECKPOINTED)

    def poll(
        self, team: Ranks | None = None, has_worked: bool = False, stop: bool = False
    ) -> Request:
        """Within the group or a `team` of it. Only work that a stop would keep counts."""
        self._schedule.has_progress |= has_worked
        return self._schedule.poll(team or self.ranks, self.queue.is_halted() or stop)
