"""The quark's operator beside the memory's bandwidth, and whole solves."""

from collections.abc import Iterator

import numpy as np

from benchmarking.bench import LARGE, MEDIUM, Bench, seconds_of
from benchmarking.tally import read_bandwidth
from environments.commands import table
from lqcd_mpi import Configuration, load
from lqcd_mpi.api.configuration import unwrap
from lqcd_mpi.observables.quarks.dirac import BATCH, Action, Dirac
from lqcd_mpi.observables.quarks.propagators import Propagators
from lqcd_mpi.observables.quarks.spinors import random_spinor, squared_norm

HEADER = (
    "lattice",
    "quark",
    "ns a site and source",
    "GFlop/s",
    "share of bandwidth",
    "products",
    "s",
)
# At beta = 6 both give pions of about 1 GeV.
_ACTIONS = {"Wilson": Action(0.153, 0.0), "clover": Action(0.1324, 1.769)}
# At a site, for one source: the usual counts of the hopping term and of the clover term.
_FLOPS = {"Wilson": 1320, "clover": 1320 + 504}
_PRODUCTS = 20


def _bytes(is_clover: bool) -> float:
    """The least traffic for a site and source: two spinors, or three in every other hop."""
    return 4 * (2.5 * 24 + (8 * 18 + 72 * is_clover) / BATCH)


def rows_of(configuration: Configuration, bandwidth: float) -> Iterator[list[object]]:
    """The even-odd operator in single precision, and twelve solves from a point source."""
    links = unwrap(configuration).su3_links()
    lattice, antiperiodic = links[0].lattice, np.array([0, 0, 0, np.pi]) / configuration.lattice
    fields, images = ([random_spinor(lattice, n) for n in range(BATCH)] for _ in range(2))
    for name, action in _ACTIONS.items():
        (dirac := Dirac(links, action)).set_momentum(antiperiodic)

        def apply(dirac: Dirac = dirac) -> None:
            for _ in range(_PRODUCTS):
                dirac.schur(images, fields)
            squared_norm(images[0])  # Waits for a card.

        each = min(seconds_of(apply) for _ in range(3)) / (_PRODUCTS * BATCH * lattice.volume)
        products: list[float] = []
        solves = Propagators(links, action, products.append, 1)
        seconds = seconds_of(lambda solves=solves: solves.pion(antiperiodic))
        share = _bytes(bool(action.csw)) / each / bandwidth
        speed = f"{each * 1e9:.3g}", f"{_FLOPS[name] / each / 1e9:.0f}", f"{share:.0%}"
        yield [
            f"{lattice.extents[0]}^4",
            name,
            *speed,
            len(products) // 3,
            f"{seconds:.3g}",
        ]


def quarks(bench: Bench) -> None:
    bandwidth = read_bandwidth()
    print(f"Quarks on one core, which reads memory at {bandwidth / 1e9:.1f} GB/s")
    fields = (load(bench.chain(lattice, 1)[0]) for lattice in (MEDIUM, LARGE))
    table(HEADER, (row for field in fields for row in rows_of(field, bandwidth)))
