"""Internal: relaxation and L-BFGS. They know no particular gauge."""
