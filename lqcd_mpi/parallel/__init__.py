"""Internal: launchers, ranks, grids and memory. Only `mpi` imports mpi4py."""
