"""Generating quenched ensembles."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lqcd_mpi.api.arguments import (
    Callback,
    Shape,
    four_numbers,
    one_of,
    optional_shape,
    real_number,
    whole_number,
)
from lqcd_mpi.api.configuration import Configuration
from lqcd_mpi.api.files import save
from lqcd_mpi.errors import InputError, StopRequested
from lqcd_mpi.fixing.settings import difference
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.lattice.geometry import Lattice, lattice_of
from lqcd_mpi.lattice.grid import Extents, check_extents, spell
from lqcd_mpi.lattice.links import unit_field
from lqcd_mpi.lattice.memory import check_memory
from lqcd_mpi.lattice.ranks import Ranks, ranks_of
from lqcd_mpi.lattice.streams import key_for, random_group
from lqcd_mpi.montecarlo.update import update
from lqcd_mpi.su3.matrix import MATRIX_REALS

_BYTES_PER_SITE = 1300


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
    checkpoint: str | os.PathLike[str] | None = None,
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
    ranks, extents = ranks_of(comm), four_numbers(lattice, "lattice")
    configs = whole_number(configs, "configs", 1)
    chain = chain_identity(extents, beta, seed, start, thermalise, separation, overrelax)
    geometry = chain_lattice(extents, ranks, optional_shape(grid, "grid"))
    if resume and (problem := difference(resume.metadata, chain)):
        raise InputError(f"{resume.name} {problem}")
    first = chain["first_update"]
    origin = first - chain["thermalise"]
    last = first + (configs - 1) * chain["separation"]

    def run(links: list[Field], begin: int) -> Iterator[Configuration]:
        for count in range(begin, last + 1):
            if count > origin:
                update(links, chain["beta"], chain["overrelax"], chain["seed"], count)
            metadata = chain | {"updates": count}
            index, between = divmod(count - first, chain["separation"])
            if index >= 0 and not between:
                configuration = Configuration([u.copy() for u in links], name_of(index), metadata)
                configuration._in_su3 = True
                yield configuration
                del configuration
            request = callback(count, (count - origin) / (last - origin or 1)) if callback else None
            if request and count < last:
                if checkpoint is not None:
                    state = Configuration(links, "checkpoint", metadata)
                    save(state, Path(checkpoint), format="hdf5", overwrite=True)
                if request == "stop":
                    raise StopRequested(f"stopped after {count} updates")

    links = _first_links(geometry, resume or start, chain["seed"], exactly=bool(resume))
    return run(links, resume.metadata["updates"] + 1 if resume else origin)


def chain_lattice(extents: Extents, ranks: Ranks, grid: Extents | None) -> Lattice:
    check_extents(extents)
    check_memory(extents, ranks, _BYTES_PER_SITE)
    return lattice_of(extents, ranks, grid)


def name_of(index: int) -> str:
    return f"conf_{index + 1:04d}"


def chain_identity(
    extents: Extents,
    beta: float,
    seed: int,
    start: str | Configuration,
    thermalise: int,
    separation: int,
    overrelax: int,
) -> dict[str, Any]:
    """Internal: the checked arguments that decide a chain, as its files store them."""
    # Counting on from a start's own updates keeps the same seed from repeating its numbers.
    origin = 0 if isinstance(start, str) else start.metadata.get("updates", 0)
    return {
        "lattice": list(extents),
        "beta": real_number(beta, "beta"),
        "seed": whole_number(seed, "seed", 0),
        "start": one_of(start, "start", ("hot", "cold"))
        if isinstance(start, str)
        else start._checksum,
        "thermalise": whole_number(thermalise, "thermalise", 0),
        "separation": whole_number(separation, "separation", 1),
        "overrelax": whole_number(overrelax, "overrelax", 0),
        "first_update": origin + int(thermalise),
    }


def _first_links(
    lattice: Lattice, start: str | Configuration, seed: int, exactly: bool
) -> list[Field]:
    if start == "hot":
        return [random_group(lattice, key_for(seed, "hot", mu), MATRIX_REALS) for mu in range(4)]
    if isinstance(start, str):
        return [unit_field(lattice, MATRIX_REALS) for _ in range(4)]
    if start._lattice is not lattice:
        raise InputError(
            f"{start.name} is {spell(start.lattice)} on grid {spell(start._lattice.grid)}, "
            f"not {spell(lattice.extents)} on grid {spell(lattice.grid)} of these ranks"
        )
    return [link.copy() for link in (start._links if exactly else start._su3_links())]
