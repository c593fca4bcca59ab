"""Internal: minima of a functional, by sweeps, L-BFGS and Newton's method."""
