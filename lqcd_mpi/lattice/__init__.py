"""Internal: geometry, ranks, fields, halos, reductions, Fourier modes and random streams."""
