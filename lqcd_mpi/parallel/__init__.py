"""Internal: launchers, ranks, grids and memory. Only `mpi` imports mpi4py."""

from lqcd_mpi.parallel.grid import Extents, Shift, check_extents, choose_grid, require_even, spell
from lqcd_mpi.parallel.launcher import ranks_of
from lqcd_mpi.parallel.memory import check_memory
from lqcd_mpi.parallel.ranks import ALONE, Ranks
from lqcd_mpi.parallel.teams import Queue, Teams
