"""A user's function of the configuration, as an observable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.observables.observable import Observable, ReportProgress, Sample, Table
from lqcd_mpi.observables.presentation import Figure, Quantity, TableSpec, Values
from lqcd_mpi.parallel import Ranks

_INDICES = "ijklmn"


def spec_of(name: str, indices: int) -> TableSpec:
    """The table of a function whose values have so many indices."""
    symbol = "\\mathrm{" + name.replace("_", "\\_") + "}"
    return TableSpec(name, [{i: Quantity(i)} for i in _INDICES[:indices]], {name: Quantity(symbol)})


def figures_of(name: str, indices: int) -> list[Figure]:
    """A plot against the last index, if there are no more than two."""
    x, series = _INDICES[:indices][-1:], ("i", "i") if indices == 2 else None
    return [Figure(name, name, x, [name], series=series)] if indices <= 2 else []


def _checked(returned: Any, ranks: Ranks) -> Values:
    with ranks.together():
        values = np.asarray(returned)
        if values.dtype.kind == "c":
            raise InputError("it is complex: return its .real, or its two parts in an array")
        if values.dtype.kind not in "biuf" or values.ndim > len(_INDICES) or not values.size:
            raise InputError(f"it must give a number or an array of them, not {returned!r:.60}")
        if not np.isfinite(values).all():
            raise InputError("it is not finite")
    first = ranks.broadcast(values := values.astype(float))
    with ranks.together():
        if first.shape != values.shape or not np.allclose(
            values, first, 0, 1e-9 * abs(first).max()
        ):
            raise InputError(
                "it differs between the ranks, each of which holds only a block: average over "
                "all with configuration.mean"
            )
    return first


def observable_of(name: str, function: Callable[[Any], Any]) -> Observable:
    """The observable that calls the function with the `whole` field of a sample."""

    @dataclass(frozen=True)
    class Function(Observable):
        shapes: set[tuple[int, ...]] = field(default_factory=set)

        takes_open_ends, follows_axis = True, False

        def measure(self, field: Sample, show: ReportProgress) -> dict[str, Table]:
            with about(name):
                values = _checked(function(field.whole), field.links[0].lattice.ranks)
            self.shapes.add(values.shape)
            if len(self.shapes) > 1:
                raise InputError(f"{name} gives several shapes: {sorted(self.shapes)}")
            axes = dict(zip(_INDICES, map(np.arange, values.shape), strict=False))
            return {name: Table(axes, {name: values})}

    Function.name = name
    return Function()
