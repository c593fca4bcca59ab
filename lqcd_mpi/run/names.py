"""The names of configurations, which name their outputs and key their Lambda. Not collective."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.catalogue import configuration_name


def _candidates(path: Path) -> list[str]:
    """lat.100, then b_lat.100 and so on, for a/b/lat.100."""
    parts = [*Path(os.path.abspath(path)).parts[1:-1], configuration_name(path)]
    longer = ["_".join(parts[-depth:]).lstrip(".") for depth in range(2, len(parts) + 1)]
    return [parts[-1], *longer]


def distinct_names(
    paths: Sequence[Path], has_had: Callable[[Path, str], bool] = lambda _path, _name: False
) -> dict[Path, str]:
    """Files of one name take as many of their directories' names as tell them apart.

    A file keeps the name that it `has_had`, so that streams may come and go between runs.
    """
    left = {path: _candidates(path) for path in paths}
    shared = Counter(names[0] for names in left.values())
    for path, names in left.items():
        # A name that is not in question is not worth opening a result for.
        asked = names if shared[names[0]] > 1 else names[1:]
        left[path] = next(([name] for name in asked if has_had(path, name)), names)
    while True:
        holders: dict[str, list[Path]] = {}
        for path, names in left.items():
            holders.setdefault(names[0], []).append(path)
        clashes = [group for group in holders.values() if len(group) > 1]
        if not clashes:
            return {path: names[0] for path, names in left.items()}
        for group in clashes:
            if not (movable := [path for path in group if len(left[path]) > 1]):
                name = configuration_name(group[0])
                raise InputError(f"{group[0]} and {group[1]} would share the name {name!r}")
            for path in movable:
                del left[path][0]
