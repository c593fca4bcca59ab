"""What it costs to hand links over as arrays, beside fixing them."""

import functools
from collections.abc import Iterator

from benchmarking.bench import HUGE, MEDIUM, TOLERANCE, Bench, ratios, seconds_of, spread
from environments.commands import table
from lqcd_mpi import Configuration, fix, load


def _rows(bench: Bench, configuration: Configuration) -> Iterator[list[object]]:
    lattice, layouts = configuration.lattice, ("numpy", "pyquda", "gpt")
    actions = {"fix": functools.partial(fix, configuration, "landau", tol=TOLERANCE)}
    for layout in layouts:
        give = actions[f"to {layout}"] = functools.partial(configuration.to_numpy, layout=layout)
        take = functools.partial(Configuration.from_numpy, give(), layout=layout, lattice=lattice)
        actions[f"from {layout}"] = take
    for action in actions.values():
        action()  # It may compile.
    times = bench.in_turn({name: functools.partial(seconds_of, x) for name, x in actions.items()})
    for layout in layouts:
        shares = (ratios(times[f"{way} {layout}"], times["fix"]) for way in ("from", "to"))
        yield [f"{lattice[0]}^4", layout, *(spread(share, 3) for share in shares)]


def arrays(bench: Bench) -> None:
    print("from_numpy and to_numpy, over the Landau fixing of the same field, on one core")
    paths = bench.chain(MEDIUM, 1)[0], bench.tiled(MEDIUM, HUGE)
    table(["lattice", "layout", "in", "out"], (x for p in paths for x in _rows(bench, load(p))))
