"""The rotation g(t) that is left free when each time slice is fixed by itself.

With u(t) the spatial mean of U_t, it is chosen to maximise sum_t Re Tr g(t) u(t) g(t + 1)^+, which
makes the mean of A_0 the same on all slices. The local maxima differ in how the eigenvalues of the
Polyakov loop wind; the best is taken, so the input's own g(t) shows only as one global rotation.

The logarithmic field goes on from there, with a pass over the time links for each step.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.gluon_field import LINEAR
from lqcd_mpi.lattice import SU3, Field, Window
from lqcd_mpi.parallel import Ranks
from lqcd_mpi.su3.arrays import Matrices, dagger, generators, nearest_su3

# One 3x3 matrix for each time.
Rotations: TypeAlias = Matrices

_MAX_STEPS, _FLAT, _LEAST_DAMPING, _OFF_SADDLE = 300, 1e-14, 1e-10, 0.6
# For the logarithm: the limits on passes and steps, the least curvature, and the final gradient.
_MAX_PASSES, _MAX_ANGLE, _FLOOR, _EVEN = 1000, 0.2, 1e-3, 1e-9
_BASIS = generators()
_PAIRS = _BASIS[:, None] @ _BASIS


def as_field(rotations: Rotations, window: Window) -> Field:
    """g(t) on every site of the window."""
    reals = np.ascontiguousarray(rotations[:, :2]).view(float).reshape(-1, SU3.reals)
    return window.by_time(SU3, reals)


def residual_rotations(
    ranks: Ranks, gluon_field: str, means_of: Callable[[Rotations | None, str], Rotations]
) -> Rotations:
    """The best g(t), with g(0) = 1. Collective.

    `means_of(g, gluon_field)` gives each time's spatial mean of c U_t, after any rotation by g.
    """
    means = means_of(None, LINEAR)
    g = ranks.on_root(lambda: best_rotations(means))
    if gluon_field == LINEAR:
        return g

    def gradient_at(rotations: Rotations) -> np.ndarray:
        return _derivatives(means_of(rotations, gluon_field))[0]

    # BFGS, from the linear field's curvature. Each rank takes the first one's steps.
    gradient, curvature = gradient_at(g), _derivatives(_rotated(means, g))[1]
    inverse, length = np.linalg.inv(curvature + _FLOOR * np.eye(len(gradient))), 1.0
    for _ in range(_MAX_PASSES):
        step = inverse @ gradient
        step = ranks.broadcast(length * step / max(1, abs(step).max() / _MAX_ANGLE))
        if ranks.broadcast(abs(gradient).max() < _EVEN):
            return g
        fall = gradient - gradient_at(trial := _moved(g, step))
        if (bend := step @ fall) > 0:
            keep = np.eye(len(step)) - np.outer(step, fall) / bend
            inverse = keep @ inverse @ keep.T + np.outer(step, step) / bend
        if ranks.broadcast(bend < 2 * step @ gradient):
            g, gradient, length = trial, gradient - fall, 1.0
        else:  # It has overshot so far that nothing is gained.
            length /= 2
    raise InputError("the time links are too rough to make the logarithmic A_0 even in time")


def _moved(g: Rotations, step: np.ndarray) -> Rotations:
    """The rotations after a step at all times but the first."""
    steps = np.tensordot(np.append(np.zeros(8), step).reshape(-1, 8), _BASIS, 1)
    return nearest_su3(np.eye(3) + steps) @ g


def best_rotations(means: Rotations) -> Rotations:
    """The best g(t), with g(0) = 1, for these mean time links. Not collective."""
    maxima = [_climb(means, start) for start in _starts(means)]
    best = max(maxima, key=lambda g: _value(_rotated(means, g)))
    return nearest_su3(dagger(best[0]) @ best)


def _rotated(means: Rotations, g: Rotations) -> Rotations:
    return g @ means @ dagger(np.roll(g, -1, axis=0))


def _value(chain: Rotations) -> float:
    return float(np.einsum("tii", chain.real).sum())


def _starts(means: Rotations) -> Iterator[Rotations]:
    """Starting points for the search: the maxima for u(t) projected to SU(3).

    There every link is the same root of the Polyakov loop.
    """
    *lines, loop = itertools.accumulate(nearest_su3(means), np.matmul, initial=np.eye(3) + 0j)
    values, vectors = np.linalg.eig(loop)
    diagonal = dagger(np.linalg.qr(vectors)[0]) @ np.array(lines)
    fractions = np.arange(len(means))[:, None, None] / len(means)
    for windings in itertools.product((0, -1, 1), repeat=3):
        angles = np.angle(values) + 2 * np.pi * np.array(windings)
        if abs(angles.sum()) < 1:
            yield np.exp(-1j * fractions * angles[:, None]) * diagonal


def _derivatives(chain: Rotations) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the Hessian, for steps exp(w(t)) at all times but the first."""
    times, before = np.arange(len(chain)), np.roll(chain, 1, axis=0)
    gradient = np.tensordot(chain - before, _BASIS, ((1, 2), (2, 1))).real
    # Tr T_a T_b M, as [t][a][b].
    at_both, ahead = (
        np.tensordot(m, _PAIRS, ((1, 2), (3, 2))).real for m in (chain + before, chain)
    )
    half = np.zeros((len(chain), 8, len(chain), 8))
    half[times, :, times] -= at_both / 2
    half[times, :, np.roll(times, -1)] += ahead.swapaxes(1, 2)
    half = half.reshape(gradient.size, -1)[8:, 8:]
    return gradient[1:].ravel(), half + half.T


def _climb(means: Rotations, g: Rotations) -> Rotations:
    """Newton's method, damped wherever a step would not lead up."""
    damping, chain = _LEAST_DAMPING, _rotated(means, g)
    gradient, curvature = _derivatives(chain)
    for _ in range(_MAX_STEPS):
        if abs(gradient).max() < _FLAT:
            break
        step = np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient)
        if step @ gradient < 0:  # A saddle is near, and damped steps would only creep away from it.
            way_up = np.linalg.eigh(curvature)[1][:, 0]
            step = way_up * np.copysign(_OFF_SADDLE / abs(way_up).max(), way_up @ gradient)
        moved = _rotated(means, trial := _moved(g, step))
        if step @ gradient > 0 and _value(moved) > _value(chain) - _FLAT * len(g):
            g, chain, damping = trial, moved, max(damping / 10, _LEAST_DAMPING)
            gradient, curvature = _derivatives(chain)
        else:
            damping = max(10 * damping, 1e-4)
    return g
