"""The divergence-free grid: each moment sits where the derivatives that drive it land."""

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.kernels import central
from parlbm.space.operators import Operators
from parlbm.space.schemes import EIGHTH_DIFFERENCE, UPWIND7, Scheme, cross


class Staggered(Operators):
    linear = True

    def __init__(self, domain: Domain, scheme: Scheme, dissipation: float) -> None:
        super().__init__(domain, scheme)
        self._dissipation = dissipation * UPWIND7

    def stress_divergence(self, out: Array, base: Array | None, factor: float, v: Array, damped: Array) -> None:
        if base is None:
            out.fill(0)
            base = out
        (hx, hy), strength = self.domain.grid.spacing, self._dissipation * self.alpha
        damping = cross(EIGHTH_DIFFERENCE, strength / hx, strength / hy)
        central.add_staggered_flux(
            out, base, base is not out, factor, v, damped, *damping, self._wx, self._wy, self._ghost
        )

    def add_double_divergence(self, out: Array, factor: float, v: Array, damped: Array) -> None:
        flux = self.domain.vector()  # not in a step: there the predicted velocity's divergence serves
        self.stress_divergence(flux, None, 1.0, v, damped)
        self.domain.exchange(flux)
        self.add_divergence(out, factor, flux)

    def add_heat_flux_gradient(self, out: Array, factor: float, q: Array, v: Array) -> None:
        central.add_derivatives(out, q, factor, factor, self._wx, self._wy, 1, 0, self._gap, self._ghost)
