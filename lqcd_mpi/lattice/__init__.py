"""Internal: geometry, layout, fields, halos, site kernels and random streams."""
