"""Internal: what the solvers share. They know no particular gauge."""
