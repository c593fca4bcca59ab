"""Internal: inverses and eigenvalues of a linear operator."""
