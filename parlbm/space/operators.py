"""The operators that both grids share. Inputs need their ghosts filled; outputs get their interior alone."""

from abc import ABC, abstractmethod

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.grid.domain import Domain
from parlbm.kernels import central
from parlbm.space.schemes import Scheme

_TO_NODES = (1225 / 2048, -245 / 2048, 49 / 2048, -5 / 2048)
"""Eighth-order interpolation by half a cell."""


class Operators(ABC):
    linear: bool
    """Whether ∇·B(v; ū) is linear, and ∇·∇·B exactly its divergence."""

    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        self.domain, self.scheme = domain, scheme
        self.alpha = 0.0
        """The speed that scales the numerical dissipation."""
        self._wx, self._wy = (tuple(w / h for w in scheme.difference) for h in domain.grid.spacing)
        self._gap, self._ghost = int(not scheme.staggered), domain.ghost
        self._stencil = (self._wx, self._wy, self._gap, self._ghost)
        self._peaks = np.zeros((3, domain.shape[1] + 2 * domain.ghost))

    @abstractmethod
    def stress_divergence(self, out: Array, base: Array | None, factor: float, v: Array, damped: Array) -> None:
        """out = base + factor·∇·B(v; damped). `base` may be `out` itself, or None for 0."""

    @abstractmethod
    def add_double_divergence(self, out: Array, factor: float, v: Array, damped: Array) -> None:
        """out += factor·∇·∇·B(v; damped)."""

    @abstractmethod
    def add_heat_flux_gradient(self, out: Array, factor: float, q: Array, v: Array) -> None:
        """out += factor·∇q, at the points of v. Only an upwind scheme reads v."""

    def explicit_terms(self, out: Array, divergence: Array, u: Array, viscosity: float) -> None:
        """out = ν∇·B(u) − F(u), and divergence = ∇·u, which comes free with it."""
        central.explicit_terms(out, divergence, u, viscosity, self.scheme.average, *self._stencil)

    def add_divergence(self, out: Array, factor: float, u: Array) -> None:
        central.add_divergence(out, factor, u[0], u[1], *self._stencil)

    def add_stress_source(self, out: Array, factor: float, v: Array) -> None:
        """out += factor·∇·v, at the points of q."""
        central.add_mixed_divergence(out, factor, v, *self._stencil)

    def add_gradient(self, out: Array, factor: float, theta: Array) -> None:
        central.add_derivatives(out, theta, factor, factor, self._wx, self._wy, 0, 0, self._gap, self._ghost)

    def velocity_of(self, stream: Array) -> Array:
        """(∂y ψ, −∂x ψ) for a stream function at the points of the vorticity."""
        swapped, back = self.domain.vector(), 1 - self._gap
        central.add_derivatives(swapped, stream, -1.0, 1.0, self._wx, self._wy, back, back, self._gap, self._ghost)
        return swapped[::-1]

    def vorticity(self, out: Array, u: Array) -> None:
        central.vorticity(out, u, *self._stencil)

    def measure(self, u: Array) -> tuple[tuple[float, float], list[float]]:
        """On this patch: (Σ|u|², Σω²), and the largest |u|², |ω| and |∇·u|."""
        self._peaks.fill(0)
        return central.measure(self._peaks, u, *self._stencil), self._peaks.max(axis=1).tolist()

    def at_nodes(self, field: Array, offset: Offset) -> Array:
        """A copy of the interior of `field`, interpolated from `offset` to the nodes. Collective."""
        for half, (dj, di) in zip(offset, ((0, 1), (1, 0)), strict=True):
            if half:
                self.domain.exchange(field)
                field, staggered = np.zeros_like(field), field
                central.average_back(field, staggered, dj, di, _TO_NODES, self._ghost)
        return self.domain.interior(field).copy()
