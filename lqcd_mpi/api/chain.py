"""Generating quenched ensembles."""

from collections.abc import Iterator
from typing import Any

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import PathName, Shape, four_numbers, optional_shape, user_path
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.runs import Callback
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.parallel.launcher import ranks_of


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
        hot, cold, or a configuration to go on from.
    thermalise, separation
        Updates before the first configuration, and between two.
    overrelax
        Overrelaxation sweeps that follow the heatbath sweep in each update.
    resume
        A configuration or loaded checkpoint of this same chain: only later ones are given.
    checkpoint, callback
        As for `fix`. The callback gets the updates done and the fraction of the chain that is.
    grid, comm
        As for `load`.
    """
    extents, grid = four_numbers(lattice, "lattice"), optional_shape(grid, "grid")
    chain = Chain(
        lattice=chain_lattice(extents, ranks_of(comm), grid),
        beta=beta,
        seed=seed,
        start=start if isinstance(start, str) else unwrap(start),
        thermalise=thermalise,
        separation=separation,
        overrelax=overrelax,
    )
    path = None if checkpoint is None else user_path(checkpoint)
    return _faces(chain.run(configs, unwrap(resume) if resume else None, path, callback))


def _faces(fields: Iterator[GaugeField]) -> Iterator[Configuration]:
    """A generator, as callers may close it; it keeps no hold on what it has given."""
    yield from map(Configuration, fields)
