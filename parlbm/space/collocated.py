"""The paper's grid: every unknown at the nodes, with upwinded fluxes."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.kernels import central, weno
from parlbm.space.operators import Operators
from parlbm.space.schemes import Scheme, cross

_X, _Y = 0, 1


class Collocated(Operators):
    linear = False

    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        super().__init__(domain, scheme)
        hx, hy = domain.grid.spacing
        self._yy_minus_xx = cross(scheme.second, -1 / hx**2, 1 / hy**2)
        self._floors = [(2 * math.pi / n) ** 2 if len(scheme.ideal) == 3 else 1e-6 for n in domain.grid.cells]
        self._faces = np.zeros((2, domain.shape[1] + 2 * domain.ghost))

    def stress_divergence(self, out: Array, base: Array | None, factor: float, v: Array, damped: Array) -> None:
        out[...] = 0 if base is None else base
        self._add_upwind(out[0], factor, _X, v[0], damped[0], power=4, sign=-1.0)
        self._add_upwind(out[0], factor, _Y, v[1], damped[0], power=4)
        self._add_upwind(out[1], factor, _X, v[1], damped[1], power=4)
        self._add_upwind(out[1], factor, _Y, v[0], damped[1], power=4)

    def add_double_divergence(self, out: Array, factor: float, v: Array, damped: Array) -> None:
        central.add_double_divergence(out, factor, v, *self._yy_minus_xx, self._wx, self._wy, self._ghost)

    def add_heat_flux_gradient(self, out: Array, factor: float, q: Array, v: Array) -> None:
        for axis in (_X, _Y):
            self._add_upwind(out[axis], factor, axis, q, v[axis], power=6)

    def _add_upwind(
        self, out: Array, factor: float, axis: int, flux: Array, w: Array, power: int, sign: float = 1.0
    ) -> None:
        """out += factor·W(sign·flux; w). α^power has the units of flux², so the floor scales with the data."""
        floor = max(self._floors[axis] * self.alpha**power, 1e-290)
        factor /= self.domain.grid.spacing[axis]
        weno.add_upwind_derivative(
            out, factor, flux, sign, w, self.alpha, axis, 1 - axis, self.scheme.ideal, floor, self._faces, self._ghost
        )
