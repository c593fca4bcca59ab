"""Messages and bytes that a rank sends in one single-precision Landau evaluation."""

import math
from collections.abc import Sequence

_G_BYTES, _ALGEBRA_BYTES = 48, 32


def traffic(extents: Sequence[int], grid: Sequence[int]) -> dict[str, float]:
    """With the two-grid preconditioner, which several ranks use wherever it fits."""
    sites = math.prod(extents) / math.prod(grid)
    faces = [sites * n / extent for extent, n in zip(extents, grid, strict=True) if n > 1]
    # Four transposes in each divided direction, but two in the one with the most ranks.
    transposes = sorted(grid) * 2 + sorted(grid)[:-1] * 2
    return {
        # Of G, of the gradient, and of the coarse correction.
        "halo_messages": 3 * 2 * len(faces),
        "halo_bytes": 2 * (_G_BYTES + _ALGEBRA_BYTES + _ALGEBRA_BYTES / 8) * sum(faces),
        "transform_messages": sum(n - 1 for n in transposes),
        "transform_bytes": sum(_ALGEBRA_BYTES * sites / 16 * (n - 1) / n for n in transposes),
    }
