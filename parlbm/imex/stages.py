"""The one stage routine, for every tableau, scheme and number of dimensions. docs/method.md has the formulas.

It computes with tensors of formulas. On a grid that records a program, which then takes every step. On the symbols of
small waves it gives the matrix of the stability analysis.
"""

from collections.abc import Callable
from typing import NamedTuple

from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor, weighted


class Hooks(NamedTuple):
    """What a step asks of the solver and the features. Each `int` is a stage's index."""

    solve: Callable[[int, Tensor, Value], Tensor]
    """For a source and σ: the solution of (σ − Δ)Φ = source."""
    diffuse: Callable[[Tensor, Value], Tensor]
    """For a source and μ: the solution of (1 − μΔ)δ = source, which vanishes on the walls."""
    force: Callable[[int, Tensor], Tensor]
    """For the stage's velocity. Further unknowns form their explicit terms here too."""
    begin: Callable[[int], object]
    """Brings the features to an implicit stage."""
    constrain: Callable[[int, Tensor, Tensor], object] = lambda *_: None
    """May change u* in place, given an estimate of Φ."""
    correct: Callable[[int, Tensor, Tensor, Value], object] = lambda *_: None
    """May change u* and Φ in place, such that Φ still solves its equation for this σ."""
    stress: Callable[[int], Tensor] | None = None
    """After `force`: the viscous stress beyond νS(u)."""
    surplus: Value = 0.0
    """A viscosity that is treated implicitly along with ν, and taken off the explicit terms."""


class Moments(NamedTuple):
    """The unknowns of the model. θ is without its mean, which is conserved."""

    u: Tensor
    theta: Tensor
    v: Tensor
    q: Tensor


class Step:
    """One step of an IMEX tableau. Each list has an entry for each stage so far. The last is the new state."""

    def __init__(self, old: Moments, dt: Value, tableau: Tableau, space: Operators, hooks: Hooks) -> None:
        self._old, self._dt, self._tableau, self._space, self._hooks = old, dt, tableau, space, hooks
        self._k = space.constants.relaxation
        self._u: list[Tensor] = []
        self._theta: list[Tensor] = []
        self._v: list[Tensor] = []
        self._q: list[Tensor] = []
        self._divergence: list[Tensor] = []
        self._damped: list[Tensor] = []
        self._upwind_flux: list[Tensor] = []
        self._e: list[Tensor] = []
        self._pushed = [old.u] * tableau.stages
        """uⁿ + Δt Σ_j ã_ij g^j for every stage i, over the g^j so far."""

    def take(self) -> Moments:
        for i, row in enumerate(self._tableau.implicit):
            self._implicit, self._explicit, self._a = row, self._tableau.explicit[i], row[i]
            if self._a:
                self._hooks.begin(i)
                self._relax_stress()
                self._predict_velocity()
                self._hooks.constrain(i, self._predicted, self._earlier_phi())
                self._solve_theta(i)
                self._correct_velocity()
                self._relax_heat_flux()
            else:
                self._start_from_old_state()
            if i < self._tableau.stages - 1:
                self._form_explicit_terms(i)
        return Moments(self._u[-1], self._theta[-1], self._stored_v, self._q[-1])

    def _start_from_old_state(self) -> None:
        old, space = self._old, self._space
        self._u, self._theta, self._v, self._q = ([moment] for moment in old)
        self._stored_v, self._damped = old.v, [old.u]
        self._divergence = space.store(space.divergence(old.u))
        self._upwind_flux = [space.upwind_flux(old.v, old.u)]

    def _form_explicit_terms(self, i: int) -> None:
        """E = νS(u) + k∇·Q − F(u), and g, which is the force with the numerical dissipation."""
        space, u = self._space, self._u[i]
        e = self._k * space.heat_flux_divergence(self._q[i], self._stored_v) - self._equilibrium(u)
        g = self._hooks.force(i, u) + space.dissipation(u)
        if self._hooks.stress:
            e += self._hooks.stress(i)
        if space.is_limit:  # V is then a sum of the E^j, and only its divergence counts, so that is taken first
            e, g = Tensor(space.stress), g + space.stress_divergence(*space.store(e))
        e, g = space.store(e, g)
        self._e.append(e)
        self._push(i, g)

    def _push(self, i: int, g: Tensor) -> None:
        """Once the later stages are fewer than the terms that they need, their sums are kept instead of those."""
        self._pushed = [u + row[i] * self._dt * g for u, row in zip(self._pushed, self._tableau.explicit, strict=True)]
        later = self._pushed[i + 2 :]
        if len({term for u in later for term in u.terms}) > len(later):
            self._pushed[i + 2 :] = self._space.store(*later)

    def _equilibrium(self, u: Tensor) -> Tensor:
        return self._space.equilibrium(u)

    def _stress_source(self) -> Tensor:
        return weighted(self._explicit, self._e, self._space.stress)

    def _relax_stress(self) -> None:
        """(k + aΔt) V = kVⁿ − Δt Σ_{j<i} (ã_ij E^j + a_ij V^j)."""
        old, dt, k, kind = self._old.v, self._dt, self._k, self._space.stress
        driving = self._stress_source()
        v = (k * old - dt * (driving + weighted(self._implicit, self._v, kind))) / (k + self._a * dt)
        self._v.append(v)
        # Σ_{j≤i} a_ij V^j, by the same equation. Written so, its terms do not cancel when k is small.
        self._v_sum, self._stored_v = self._space.store(k / dt * (old - v) - driving, v)

    def _predict_velocity(self) -> None:
        """u* = uⁿ + Δt Σ_{j<i} ã_ij g^j − Δt Σ_{j≤i} a_ij ∇·V^j. An upwind flux dissipates by itself, on ū."""
        space, kind = self._space, self._space.vector
        damped = weighted(self._explicit, self._u, kind) - weighted(self._implicit, self._damped, kind)
        self._damped.append(damped / self._a)
        self._upwind_flux.append(space.upwind_flux(self._stored_v, self._damped[-1]))
        self._predicted, self._predicted_divergence = space.transport(
            self._pushed[len(self._u)], self._dt, self._v_sum, weighted(self._implicit, self._upwind_flux, kind)
        )

    def _earlier_phi(self) -> Tensor:
        """Φ, if θ stayed that of the stage before."""
        return weighted(self._implicit, self._theta, SCALAR) + self._a * (self._theta or [self._old.theta])[-1]

    def _solve_theta(self, i: int) -> None:
        """(σ − Δ)Φ = σ(aθⁿ + Θ) − (∇·u* + Σ_{j<i} a_ij ∇·u^j/a)/Δt. Solving for Φ = Θ + aθ saves applying Δ to Θ."""
        a, dt = self._a, self._dt
        sigma = self._space.constants.compressibility / (a * a * dt * dt)
        known, divergence = (weighted(self._implicit, earlier, SCALAR) for earlier in (self._theta, self._divergence))
        source = sigma * (a * self._old.theta + known) - (self._predicted_divergence + divergence / a) / dt
        self._phi = self._hooks.solve(i, source, sigma)
        self._hooks.correct(i, self._predicted, self._phi, sigma)
        self._theta.append((self._phi - known) / a)

    def _correct_velocity(self) -> None:
        """u = u* − Δt∇Φ. By the θ equation, dε²(θ − θⁿ) = −Δt Σ_{j≤i} a_ij ∇·u^j."""
        space, dt = self._space, self._dt
        self._u.append(space.store_velocity(self._predicted - dt * space.gradient(self._phi)))
        compression = space.constants.compressibility / dt * (self._old.theta - self._theta[-1])
        by_theta = (compression - weighted(self._implicit, self._divergence, SCALAR)) / self._a
        self._divergence.append(space.stage_divergence(self._u[-1], by_theta))

    def _relax_heat_flux(self) -> None:
        """(k + aΔt) q = kqⁿ − Δt (τκ T:∇ Σ_{j≤i} a_ij V^j + Σ_{j<i} a_ij q^j)."""
        space, dt, k = self._space, self._dt, self._k
        driving = space.heat_flux_source(self._v_sum) + weighted(self._implicit, self._q, space.heat_flux)
        self._q += space.store((k * self._old.q - dt * driving) / (k + self._a * dt))
