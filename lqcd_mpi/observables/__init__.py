"""Internal: correlators, the gluon propagator, their errors and their plots."""
