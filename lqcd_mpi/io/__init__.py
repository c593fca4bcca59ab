"""Internal: one module a file format, over one collective block reader and writer."""
