"""The whole of `convert`: checks the request, plans the outputs, and converts each. Collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lqcd_mpi.checks import user_path
from lqcd_mpi.doubts import UNSTABLE, Kinds
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Couplings
from lqcd_mpi.fields.couplings import CouplingSettings
from lqcd_mpi.io.catalogue import EXTENSIONS
from lqcd_mpi.io.writing import choose_format
from lqcd_mpi.parallel import Teams
from lqcd_mpi.run.context import RunContext
from lqcd_mpi.run.converting import Conversion
from lqcd_mpi.run.job import Outcome
from lqcd_mpi.run.plan import plan_conversions
from lqcd_mpi.settings import Settings, allow_setting
from lqcd_mpi.steps.smear.settings import Smear, smear_setting


@dataclass(frozen=True, kw_only=True)
class ConvertSettings(Settings):
    smear: Sequence[str] = smear_setting("after any --apply")
    allow: Kinds = allow_setting([UNSTABLE])
    couplings: CouplingSettings


@dataclass(frozen=True, kw_only=True)
class ConvertJob:
    """The fields are the options of `convert`. An `output` that ends in / is a directory."""

    output: str
    format: str | None
    precision: int | None
    field: str
    apply: Path | None
    smear: Smear
    project: bool
    label: str | None
    overwrite: bool
    given: Couplings

    def run(self, context: RunContext, inputs: Sequence[Path]) -> list[tuple[Path, Outcome]]:
        """Returns each input file with what became of it."""
        output, ranks = user_path(self.output), context.console.ranks
        self._check(output)
        format, bits = choose_format(output, self.format, self.precision, self.field)
        files = context.find_inputs(inputs, with_transforms=self.field == "transform")
        is_folder = files != [*inputs[:1]] or self.output.endswith("/")
        # A smeared output that exists may be this very run's, which only its input can tell.
        may_exist = self.overwrite or bool(self.smear)
        tasks = ranks.on_root(
            lambda: plan_conversions(files, output, is_folder, format, self.apply, may_exist)
        )
        job = context.start_job(Teams(ranks, ranks))
        conversion = Conversion(
            job=job,
            reader=replace(context.reader, however_far=self.project),
            field=self.field,
            format=format,
            bits=bits,
            given=self.given,
            smear=self.smear,
            project=self.project,
            label=self.label,
            overwrite=self.overwrite,
        )
        to_read = [task[0] for task in tasks]
        outcomes = job.each(len(tasks), lambda number: conversion.one(*tasks[number]), to_read)
        return [(task[0], outcome) for task, outcome in zip(tasks, outcomes, strict=True)]

    def _check(self, output: Path) -> None:
        of_links = self.field != "transform"
        if of_links and not self.format and output.suffix.lower() not in EXTENSIONS:
            raise InputError(f"give --format: the name {output} does not imply one")
        if not of_links and (self.project or self.apply or self.smear):
            raise InputError("--project, --apply and --smear are for links: G is copied as it is")
        if self.field == "projected" and self.smear:
            raise InputError("--smear would take the links out of their gauge: project them first")
