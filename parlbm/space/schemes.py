"""The schemes in space, as data. The kernels, the Helmholtz solvers and the step size all take their weights here."""

from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Offset, Weights
from parlbm.grid.line import applied_twice
from parlbm.lattice import Indices

EIGHTH_DIFFERENCE = (70.0, -56.0, 28.0, -8.0, 1.0)
"""δ⁸, from the centre outwards."""
UPWIND7 = 1 / 280
"""The seventh-order upwind flux dissipates by UPWIND7·α·δ⁸/h."""


@dataclass(frozen=True)
class Scheme:
    """Weights are for h = 1 and run outwards from the point where the result lands."""

    name: str
    difference: Weights
    """First derivative, per pair of points."""
    second: Weights
    """The second derivative that makes Δ; the first weight is the centre's."""
    ghost: int
    safety: float
    """The automatic step as a share of the linear limit of advection. Nonlinear WENO weights need more room."""
    staggered: bool = False
    average: Weights = ()
    """Staggered grid: interpolation by half a cell, per pair of points."""
    ideal: Weights = ()
    """Collocated grid: the linear weights of the reconstruction's candidates, from the most upwind."""
    upwind: Weights = ()
    """Collocated grid: the reconstruction that the ideal weights amount to, from the most upwind point."""

    dealias: float = 0.0
    """Fourier modes, with exact derivatives and no weights: the share of the grid's wavenumbers that is kept."""

    def offset(self, indices: Indices, dimensions: int) -> Offset:
        """On the staggered grid, half a cell on along each axis that the indices name an odd number of times."""
        return tuple(0.5 * (indices.count(axis) % 2) * self.staggered for axis in range(dimensions))


def staggered(name: str, difference: Weights, average: Weights) -> Scheme:
    """Δ is exactly the divergence of the gradient."""
    second = applied_twice(difference)
    ghost = max(len(second), len(EIGHTH_DIFFERENCE)) - 1
    return Scheme(name, difference, second, ghost, safety=0.85, staggered=True, average=average)


_CENTRAL4 = (2 / 3, -1 / 12), (-5 / 2, 4 / 3, -1 / 12)
_UPWIND5 = (2 / 60, -13 / 60, 47 / 60, 27 / 60, -3 / 60)

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("lf1", (1 / 2,), (-2.0, 1.0), ghost=2, safety=0.8, ideal=(1.0,), upwind=(1.0,)),
        Scheme("weno3", *_CENTRAL4, ghost=2, safety=0.5, ideal=(1 / 3, 2 / 3), upwind=(-1 / 6, 5 / 6, 1 / 3)),
        Scheme("weno5", *_CENTRAL4, ghost=3, safety=0.7, ideal=(0.1, 0.6, 0.3), upwind=_UPWIND5),
        staggered("staggered2", (1.0,), (1 / 2,)),
        staggered("staggered4", (9 / 8, -1 / 24), (9 / 16, -1 / 16)),
        staggered("staggered6", (75 / 64, -25 / 384, 3 / 640), (150 / 256, -25 / 256, 3 / 256)),
        Scheme("fourier", (), (), ghost=0, safety=0.97, dealias=2 / 3),
    )
}


def symbol(weights: Weights, angle: Array) -> Array:
    """What a symmetric stencil, given from its centre outwards, does to exp(i·angle·index).

    The weights must sum to zero. Written with sines, the result keeps its digits for long waves.
    """
    return sum((-4 * w * np.sin(m * angle / 2) ** 2 for m, w in enumerate(weights)), np.zeros_like(angle))
