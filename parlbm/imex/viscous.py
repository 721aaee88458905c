"""The stage with νS(u) on the implicit side, for tableaux of type ARS. docs/method.md has the formulas.

A viscous solve for each component, with the θ of the stage before, precedes a Helmholtz solve for the change in θ.
That is exact in a periodic or free-slip box. At a no-slip wall it is a splitting, with the same steady states.
"""

from parlbm.imex.stages import Step
from parlbm.lattice import SCALAR
from parlbm.space.tensor import Tensor, weighted


class ImplicitViscosityStep(Step):
    """With b = aΔt, μ = νb²/(k + b) and β = 1 − 2/d. A ° marks the stage before."""

    def _start_from_old_state(self) -> None:
        super()._start_from_old_state()
        self._strain, self._theta_rate = [Tensor(self._space.stress)], [Tensor(SCALAR)]
        self._viscosity = self._space.constants.viscosity + self._hooks.surplus
        self._beta = 1 - 2 / self._space.lattice.dimensions

    def _equilibrium(self, u: Tensor) -> Tensor:
        return self._space.basis.flux(u) + self._hooks.surplus * self._space.strain(u)

    def _stress_source(self) -> Tensor:
        viscous = weighted(self._implicit, self._strain, self._space.stress)
        return super()._stress_source() + self._viscosity * viscous

    def _predict_velocity(self) -> None:
        """ũ = u° + δ, where (1 − μΔ)δ = r − u° + μ∇·S(u°), and r is the velocity with no viscosity and with θ°."""
        space, dt, self._b = self._space, self._dt, self._a * self._dt
        self._share = self._viscosity * self._b / (self._k + self._b)
        self._mu, before = self._share * self._b, space.store_velocity(self._u[-1])
        stress, self._divergence_before = space.store(
            self._v_sum - self._mu / dt * space.strain(before), space.divergence(before)
        )
        (theta,) = space.store(self._earlier_phi())
        rest = self._pushed[len(self._u)] - before - dt * (space.stress_divergence(stress) + space.gradient(theta))
        self._predicted = space.store_velocity(before + self._hooks.diffuse(rest, self._mu))

    def _solve_theta(self, i: int) -> None:
        """(σ − Δ)ϕ = σ[θ* − θ° + μ(∇·ũ + β∇·u°)/b] − ∇·ũ/b, with σ = dε²/(b² + dε²μ(1 + β))."""
        space, b, compressibility = self._space, self._b, self._space.constants.compressibility
        sigma = compressibility / (b * b + compressibility * self._mu * (1 + self._beta))
        self._theta_known = self._old.theta + weighted(self._implicit, self._theta_rate, SCALAR)
        (divergence,) = space.store(space.divergence(self._predicted))
        self._theta_before = self._theta[-1] - self._share * (divergence + self._beta * self._divergence_before)
        self._phi = self._hooks.solve(
            i, self._a * (sigma * (self._theta_known - self._theta_before) - divergence / b), sigma
        )
        self._hooks.correct(i, self._predicted, self._phi, sigma)

    def _correct_velocity(self) -> None:
        """u = ũ − b∇ϕ, θ = θ° + ϕ − μ(∇·ũ − (1 + β)∇·u + β∇·u°)/b, and V loses bνS(u)/(k + b). The solve gave aϕ."""
        space, a = self._space, self._a
        self._u.append(u := space.store_velocity(self._predicted - self._dt * space.gradient(self._phi)))
        theta = self._theta_before + self._phi / a + self._share * (1 + self._beta) * space.divergence(u)
        theta, strain = space.store(theta, space.strain(u))
        self._theta.append(theta)
        self._theta_rate.append((theta - self._theta_known) / a)
        self._strain.append(strain)
        self._v[-1] -= self._share * strain
        self._v_sum, self._stored_v = space.store(self._v_sum - a * self._share * strain, self._v[-1])


def step_for(is_implicit: bool) -> type[Step]:
    return ImplicitViscosityStep if is_implicit else Step
