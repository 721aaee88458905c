"""The discrete operator σ − Δ, and what the stage routine asks of a solver."""

from typing import Protocol

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.space.schemes import cross, symbol


class Solver(Protocol):
    iterative: bool
    """Whether `solve` gains from a guess."""

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        """Replace the guess `x`, ghosts included, by the solution, up to a constant. Returns the iterations."""


class Laplacian:
    """−Δ on a periodic grid, from the weights of the second derivative."""

    def __init__(self, weights: Weights, cells: tuple[int, int], length: tuple[float, float]) -> None:
        self.weights, self.cells, self.length = weights, cells, length
        self._scales = [(n / side) ** 2 for n, side in zip(cells, length, strict=True)]
        self.smallest = (2 * np.pi / max(length)) ** 2
        """About the smallest eigenvalue other than 0."""
        self.largest = sum(float(self.eigenvalues(axis, np.array(n // 2))) for axis, n in enumerate(cells))

    def eigenvalues(self, axis: int, modes: Array) -> Array:
        """The part of the eigenvalue from `axis` (0 for x), for the given numbers of waves in the box."""
        return -self._scales[axis] * symbol(self.weights, 2 * np.pi * modes / self.cells[axis])

    def stencil(self, sigma: float) -> tuple[float, Weights, Weights]:
        """σ − Δ as the kernels take it."""
        centre, wx, wy = cross(self.weights, -self._scales[0], -self._scales[1])
        return centre + sigma, wx, wy

    def narrowed(self) -> "Laplacian":
        """A stencil half as wide for a preconditioner, where that is within 1%: it shares the longest waves' moments
        and the shortest wave's eigenvalue. Only the staggered stencils, with their tiny outer weights, qualify."""
        m = np.arange(1, len(self.weights) // 2 + 1)
        conditions = np.array([*(m ** (2 * n) for n in m[:-1]), m % 2], dtype=float)
        wide, arm = np.arange(1, len(self.weights)), np.array(self.weights[1:])
        narrow = np.linalg.solve(conditions, [*(arm @ wide ** (2 * n) for n in m[:-1]), arm @ (wide % 2)])
        weights, angles = (float(-2 * narrow.sum()), *narrow.tolist()), np.linspace(0.1, np.pi, 32)
        close = np.allclose(symbol(weights, angles), symbol(self.weights, angles), rtol=0.01, atol=0)
        return Laplacian(weights, self.cells, self.length) if close else self
