"""Internal: SIMD numbers, SU(3) algebra on them, and their compiler. Knows no lattice."""
