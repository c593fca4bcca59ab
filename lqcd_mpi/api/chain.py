"""Generating quenched ensembles."""

import math
from collections.abc import Iterator
from typing import Any

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import PathName, Shape, four_numbers, optional_shape, user_path
from lqcd_mpi.fields import GaugeField
from lqcd_mpi.io.checkpoints import Callback
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.parallel import ranks_of


def generate(
    lattice: Shape,
    beta: float,
    configs: int = 1,
    *,
    seed: int = 0,
    start: str | Configuration = "hot",
    thermalise: int = 200,
    separation: int = 20,
    overrelax: int = 4,
    resume: Configuration | None = None,
    checkpoint: PathName | None = None,
    callback: Callback | None = None,
    grid: Shape | None = None,
    comm: Any = None,
) -> Iterator[Configuration]:
    """A Markov chain for the Wilson action, the same bit for bit on any ranks.

    Parameters
    ----------
    lattice, beta, configs
        The extents in x, y, z, t; 6 / g^2; and the number of the last configuration to give.
    start
        hot, cold, or a configuration. Each has its own random numbers, unless it was made or saved
        as HDF5 by a chain with this seed, beta and overrelax, which then goes on.
    thermalise, separation
        Updates before the first configuration, and between two.
    overrelax
        Overrelaxation sweeps that follow the heatbath sweep in each update.
    resume
        A configuration or loaded checkpoint of this same chain: only later ones are given.
    checkpoint, callback
        As for `fix`. Only configurations after the checkpoint are given; with `resume`, it is used
        only if that skips none. The callback gets the updates done, and their share of the chain.
    grid, comm
        As for `load`.
    """
    extents, grid = four_numbers(lattice, "lattice"), optional_shape(grid, "grid")
    geometry = chain_lattice(extents, ranks_of(comm), grid)
    first = start if isinstance(start, str) else unwrap(start)
    chain = Chain(geometry, beta, seed, first, thermalise, separation, overrelax)
    path = None if checkpoint is None else user_path(checkpoint)
    last = unwrap(resume) if resume else None
    wanted = chain.update_after(last.metadata.get("updates", 0)) if last else math.inf
    return _faces(chain.run(configs, chain.resume_point(last, path, wanted), path, callback))


def _faces(fields: Iterator[GaugeField]) -> Iterator[Configuration]:
    """A generator, as callers may close it; it keeps no hold on what it has given."""
    yield from map(Configuration, fields)
