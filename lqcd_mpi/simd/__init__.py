"""Internal: SIMD numbers, their compiler, its cache, and what the processor offers."""
