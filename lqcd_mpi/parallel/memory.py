"""Refuses a lattice that cannot fit in memory, before anything is allocated. Collective."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from lqcd_mpi.errors import InputError
from lqcd_mpi.parallel.grid import Extents, spell
from lqcd_mpi.parallel.ranks import Ranks


def _control_group_limits() -> Iterator[int]:
    """SLURM and containers limit memory here; version 2 first, then version 1."""
    try:
        groups = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                try:
                    yield int(Path(f"/sys/fs/cgroup/{controllers}/{level}/{name}").read_text())
                except (OSError, ValueError):
                    continue


def check_memory(extents: Extents, ranks: Ranks, bytes_per_site: int) -> None:
    per_rank = math.prod(extents) * bytes_per_site // ranks.size
    node = min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_control_group_limits()])
    available = node // ranks.ranks_on_node
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        available = min(available, address_space)
    available = min(ranks.gather(available))
    if per_rank > available:
        raise InputError(
            f"lattice {spell(extents)} needs about {per_rank * ranks.size / 1e9:.1f} GB of memory, "
            f"and this run has {available * ranks.size / 1e9:.1f} GB: use more nodes"
        )
