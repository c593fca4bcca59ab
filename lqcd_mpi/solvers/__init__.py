"""Internal: relaxation, L-BFGS and the method of multipliers. They know no particular gauge."""
