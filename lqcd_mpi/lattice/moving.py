"""Moves blocks between ranks that number themselves in different orders. Collective."""

from lqcd_mpi.lattice.distributed import Lattice
from lqcd_mpi.lattice.field import Field
from lqcd_mpi.parallel import Extents


def moved_to(field: Field, lattice: Lattice, position: Extents) -> Field:
    """On each rank, the field's block from that `position` of the grid, as a field of `lattice`.

    Both lattices have the same extents, grid, device and processes. Blocks go through the host.
    """
    ranks, own = lattice.ranks, field.lattice.position
    held, wanted = zip(*ranks.gather((own, position)), strict=True)
    if held == wanted and field.lattice is lattice:
        return field
    body = field.to_host()
    received = ranks.exchange([body if place == own else None for place in wanted])
    return Field.from_host(lattice, field.kind, next(x for x in received if x is not None))
