"""A scalar's part of each stage. Transport and source take the explicit tableau; diffusion goes with the viscosity."""

from collections.abc import Callable

from parlbm.features.protocol import Stage
from parlbm.features.scalars.field import ScalarField
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value
from parlbm.lattice import SCALAR
from parlbm.space.tensor import Tensor, weighted


class ScalarStep:
    """Records one scalar's stages. With `diffuse`, which solves (1 − μΔ)δ = source, diffusion is implicit."""

    def __init__(
        self, scalar: ScalarField, dt: Value, tableau: Tableau, diffuse: Callable[[Tensor, Value], Tensor] | None
    ) -> None:
        self._scalar, self._dt, self._tableau, self._diffuse = scalar, dt, tableau, diffuse
        self._old = self.latest = scalar.state()
        self._rates: list[Tensor] = []
        self._diffusion = [Tensor(SCALAR)]

    def advance(self, i: int) -> None:
        """c = r + bDΔc, with r = cⁿ + Δt Σ_{j<i} (ã_ij R^j + a_ij DΔc^j). The solve is for the change in c."""
        scalar, dt, row = self._scalar, self._dt, self._tableau.implicit[i]
        known = self._old + dt * weighted(self._tableau.explicit[i], self._rates, SCALAR)
        if not self._diffuse:
            self.latest = scalar.store(known)
            return
        known += dt * weighted(row, self._diffusion, SCALAR)
        before, b = scalar.store(self.latest), row[i] * dt
        change = self._diffuse(known - before + b * scalar.diffusion(before), b * scalar.diffusivity)
        self.latest = scalar.store(before + change)
        self._diffusion.append((self.latest - known) / b)

    def form_explicit_terms(self, stage: Stage, u: Tensor, source: Tensor) -> None:
        rate = source + self._scalar.transport(stage, u, self.latest, diffuses=not self._diffuse)
        self._rates.append(self._scalar.store(rate))
