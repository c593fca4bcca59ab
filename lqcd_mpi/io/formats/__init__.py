"""Internal: one module for each format of links."""
