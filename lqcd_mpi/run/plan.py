"""Before any work: the outputs of each input, and whether the directory can take them."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import Facts
from lqcd_mpi.io.atomic import file_stamp, prepare_directory
from lqcd_mpi.io.catalogue import TRANSFORM_FORMATS, configuration_name
from lqcd_mpi.io.transforms import gpt
from lqcd_mpi.io.writing import check_target
from lqcd_mpi.run.inputs import check_not_an_input, distinct_names
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.settings import Fix

PAPER_NAME = "paper_setup"


class Task(NamedTuple):
    """One input of `fix` with the outputs of its main result, and of any `variants`.

    A `path` of None stands for the paper's set-up.
    """

    path: Path | None
    outputs: Outputs
    is_pending: bool
    variants: Mapping[Variant, Outputs]


def plan(
    inputs: Sequence[Path], root: Outputs, fix: Fix, shard: slice, overwrite: bool
) -> list[Task]:
    """Lists the shard's tasks, and refuses a directory with another run's results. Not collective.

    `root` has the directory and the formats.
    """
    into, wanted = root.of_variant(fix, None), fix.parameters()

    def result_of(name: str) -> Facts:
        with contextlib.suppress(InputError, OSError, StopIteration):
            return next(iter(replace(into, name=name).results().values()))
        return {}

    def came_from(path: Path, name: str) -> bool:
        with contextlib.suppress(InputError, OSError, KeyError):
            stored = result_of(name)
            return stored["input_stamp"] == file_stamp(path) or path.samefile(stored["input"])
        return False

    def is_result_of_another(path: Path) -> bool:
        """Whether this input is the result of another one, as when -o is the input directory."""
        is_there = path.parent.resolve() == into.directory.resolve()
        source = Path(result_of(configuration_name(path)).get("input", "")).name if is_there else ""
        return source != path.name and source in file_names

    file_names = {path.name for path in inputs}
    inputs = [path for path in inputs if not is_result_of_another(path)]
    names: dict[Any, str] = distinct_names(inputs, came_from) or {None: PAPER_NAME}
    outputs = {path: replace(into, name=name) for path, name in names.items()}
    variants = {
        path: {one: replace(root, name=name).of_variant(fix, one) for one in fix.variants}
        for path, name in names.items()
    }
    every = [*outputs.values(), *(one for own in variants.values() for one in own.values())]
    check_not_an_input([p for one in every for p in (one.hdf5, *one.files)], inputs)
    prepare_directory(into.directory)
    # The outputs of all shards are checked: a directory must not come to mix two runs.
    tasks = []
    for path, one in outputs.items():
        is_due = overwrite or one.overwrite_order(wanted) or not one.finished(wanted)
        if not (overwrite or one.overwrite_order(wanted)):
            _check_variants(variants[path], fix, None if is_due else one)
        tasks.append(Task(path, one, bool(is_due), variants[path]))
    due = [one for t in tasks if t.is_pending for one in (t.outputs, *t.variants.values())]
    check_not_an_input([p for one in due for p in one.superseded()], inputs)
    if overwrite and not any(task.outputs.overwrite_order(wanted) for task in tasks[shard]):
        for task in tasks[shard]:
            task.outputs.order_overwrite(wanted)
    return tasks[shard]


def _check_variants(variants: Mapping[Variant, Outputs], fix: Fix, done: Outputs | None) -> None:
    """Refuses another run's results, and any that are missing once the main one is `done`."""
    for variant, outputs in variants.items():
        if not outputs.finished(fix.of_variant(variant).parameters()) and done:
            raise InputError(
                f"{done.files[0]} is finished, but {outputs.files[0]} is missing, and must come "
                f"from the same descent: --overwrite makes all again"
            )


def plan_conversions(
    inputs: list[Path], output: Path, is_folder: bool, format: str, g: Path | None, overwrite: bool
) -> list[tuple[Path, Path, Path | None]]:
    """Pairs each input with its output and its G: `g`, or a file in it. Not collective."""

    def transform_of(name: str) -> Path | None:
        if not (g and g.is_dir()) or gpt.recognises(g):
            return g
        files = Outputs(g, name, ("hdf5", *TRANSFORM_FORMATS)).files
        return next(filter(Path.exists, files), files[0])

    names, targets = distinct_names(inputs), [output]
    if len(names) > 1 or ((is_folder or output.is_dir()) and not gpt.recognises(output)):
        targets = [Outputs(output, name).in_format(format) for name in names.values()]
    transforms = list(map(transform_of, names.values()))
    if g and transforms.count(g) > 1:
        raise InputError("one G rotates one configuration: for several, give --apply a directory")
    check_not_an_input(targets, [*inputs, *filter(None, transforms)])
    for target in targets:
        check_target(target, format, overwrite)
    return list(zip(names, targets, transforms, strict=True))
