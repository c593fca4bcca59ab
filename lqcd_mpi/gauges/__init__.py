"""Internal: for each gauge its functional, gradient, theta, preconditioner and local update."""
