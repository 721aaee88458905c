"""The discrete operator σ − Δ, and what the stage routine asks of a solver."""

from typing import Protocol

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.kernels.formula import Value, symmetric, total
from parlbm.space.schemes import symbol


class Solver(Protocol):
    iterative: bool
    """Whether `solve` gains from a guess."""

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        """Replace the guess `x` by the solution, up to a constant, with the ghost cells that Δ reads. Returns the
        iterations."""


class Laplacian:
    """−Δ on a periodic grid, from the weights of the second derivative."""

    def __init__(self, weights: Weights, cells: tuple[int, ...], length: tuple[float, ...]) -> None:
        self.weights, self.cells, self.length, self.reach = weights, cells, length, len(weights) - 1
        self.scales = [(n / side) ** 2 for n, side in zip(cells, length, strict=True)]
        self.smallest = (2 * np.pi / max(length)) ** 2
        """About the smallest eigenvalue other than 0."""
        self.largest = sum(float(self.eigenvalues(axis, np.array(n // 2))) for axis, n in enumerate(cells))

    def eigenvalues(self, axis: int, modes: Array) -> Array:
        """The part of the eigenvalue from `axis` (0 for x), for the given numbers of waves in the box."""
        return -self.scales[axis] * symbol(self.weights, 2 * np.pi * modes / self.cells[axis])

    def apply(self, x: Value, sigma: Value, factor: Value = 1.0, unit: float = 1.0) -> Value:
        """σx − factor·Δx/unit. Along an axis of one cell there is nothing to difference."""
        scales = {axis: -factor * (scale / unit) for axis, scale in enumerate(self.scales) if self.cells[axis] > 1}
        arms = (symmetric(x, axis, [scale * w for w in self.weights[1:]]) for axis, scale in scales.items())
        return (sigma + self.weights[0] * total(scales.values())) * x + total(arms)

    def narrowed(self) -> "Laplacian":
        """A stencil half as wide for a preconditioner, where that is within 1%: it shares the longest waves' moments
        and the shortest wave's eigenvalue. Only the staggered stencils, with their tiny outer weights, qualify."""
        if self.reach == 1:
            return self
        m = np.arange(1, len(self.weights) // 2 + 1)
        conditions = np.array([*(m ** (2 * n) for n in m[:-1]), m % 2], dtype=float)
        wide, arm = np.arange(1, len(self.weights)), np.array(self.weights[1:])
        narrow = np.linalg.solve(conditions, [*(arm @ wide ** (2 * n) for n in m[:-1]), arm @ (wide % 2)])
        weights, angles = (float(-2 * narrow.sum()), *narrow.tolist()), np.linspace(0.1, np.pi, 32)
        close = np.allclose(symbol(weights, angles), symbol(self.weights, angles), rtol=0.01, atol=0)
        return Laplacian(weights, self.cells, self.length) if close else self
