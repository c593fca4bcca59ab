"""Internal: matrices, the group and random elements, on SIMD numbers. Knows no lattice."""
