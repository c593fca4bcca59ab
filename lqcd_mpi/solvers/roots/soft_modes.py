"""Finds the softest modes of the Jacobian in the path that a solver takes, and lightens them.

What is left of a sum of steps is what moves slowly. Rayleigh-Ritz on that sum and on the modes so
far gives the next modes v, with v P^-1 v = 1. Adding (f^2 / s^2 - 1) v v^T to the preconditioner P
then lifts a singular value s to the floor f. Collective.
"""

import numpy as np

from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.solvers.problem import Equations
from lqcd_mpi.solvers.vectors import combine, products, zero_vector

COUNT = 6
_FLOOR = 0.04
# A mode that has gone stale must not throw G far: this bounds each one's share of a step.
_MAX_SHARE = 3.0


class SoftModes:
    """`travelled` is the sum of the steps since the last `renew`."""

    def __init__(self, lattice: Lattice) -> None:
        self.travelled = zero_vector(lattice)
        self.modes = [zero_vector(lattice) for _ in range(COUNT)]
        self.gains = np.zeros(COUNT)

    def renew(self, equations: Equations) -> int:
        """At the last `linearise`. Returns how often it has applied the Jacobian."""
        vectors = [*self.modes, self.travelled]
        images = [zero_vector(vector.lattice) for vector in vectors]
        equations.roughen(self.travelled, images[0])
        metric = np.diag([float(products(vector, [vector])[0] > 0) for vector in vectors])
        metric[-1] = metric[:, -1] = products(images[0], vectors)
        for vector, image in zip(vectors, images, strict=True):
            equations.push_forward(vector, image)
        curvature = np.array([products(image, images) for image in images])

        scale = np.sqrt(np.where(metric.diagonal() > 0, metric.diagonal(), 1))
        sizes, axes = np.linalg.eigh(metric / np.outer(scale, scale))
        # Single precision cannot tell apart vectors that are more nearly parallel.
        basis = (axes / np.sqrt(sizes.clip(min=1e-5)))[:, sizes > 1e-5] / scale[:, None]
        squares, weights = np.linalg.eigh(basis.T @ curvature @ basis)
        found = min(len(squares), COUNT)
        mixtures = np.zeros((COUNT, len(vectors)))
        mixtures[:found] = (basis @ weights).T[:found]
        self.modes = images[:COUNT]
        for mode, mixture in zip(self.modes, mixtures, strict=True):
            combine(mode, vectors, mixture)
        self.gains[:] = 0
        self.gains[:found] = (_FLOOR**2 / squares[:found].clip(min=1e-9) - 1).clip(min=0)
        self.travelled.body[...] = 0
        return len(vectors)

    def shares(self, gradient: Field) -> list[float]:
        """How much of each mode to add to P `gradient`."""
        shares = self.gains * products(gradient, self.modes)
        return (shares / np.hypot(1, shares / _MAX_SHARE)).tolist()
