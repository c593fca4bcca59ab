"""When a search for a root should begin afresh, or give up."""

from collections.abc import Sequence

_PATIENCE, _WINDOW = 2500, 200
# Below this sum of |R|^2, a root is near however slowly it comes.
_NEAR = 1e-6
# After so many steps, every search that went on to a root had been below this theta, with this sum
# of |R|^2 to spare for a few spots.
_HOPEFUL_STEPS, _HOPEFUL_THETA, _SPOTS = 600, 1e-2, 10.0


def patience_on(volume: int, attempt: int) -> int:
    """Evaluations to wait for progress. The larger the lattice, the more a fresh start loses."""
    return round(_PATIENCE * max(volume / 12**4, 1) ** 0.5 * 1.1**attempt)


def is_trapped(thetas: Sequence[float], volume: int, patience: int) -> bool:
    """Whether the lowest theta, still far from a root, has not fallen threefold in that time."""
    if len(thetas) <= patience or len(thetas) % _WINDOW:
        return False
    lowest, before = min(thetas[-patience:]), min(thetas[:-patience])
    return lowest * volume > _NEAR and 3 * lowest > before


def is_hopeless(thetas: Sequence[float], volume: int) -> bool:
    """Whether the residual still lies all over the lattice, and not on a few spots."""
    is_due = len(thetas) >= _HOPEFUL_STEPS and not len(thetas) % _WINDOW
    return is_due and min(thetas) > _HOPEFUL_THETA + _SPOTS / volume
