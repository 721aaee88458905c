"""The elliptic problems outside a step: the projection, the balanced start, and the recovery of θ for the pressure."""

from parlbm.arrays import Array
from parlbm.helmholtz.operator import Solver
from parlbm.imex.state import State
from parlbm.kernels.algebra import combine
from parlbm.model import Model
from parlbm.space.operators import Operators


class Balance:
    def __init__(self, model: Model, space: Operators, solver: Solver) -> None:
        self._model, self._space, self._solver, self._domain = model, space, solver, space.domain

    def invert(self, source: Array, sigma: float = 0.0) -> Array:
        """The mean-free solution of (σ − Δ)x = source."""
        domain = self._domain
        source -= domain.mean(domain.interior(source))
        x = domain.scalar()
        self._solver.solve(x, source, sigma)
        x -= domain.mean(domain.interior(x))
        return x

    def divergence(self, u: Array) -> Array:
        out = self._domain.scalar()
        self._space.add_divergence(out, 1.0, u)
        return out

    def project(self, u: Array) -> None:
        """u −= ∇φ with Δφ = ∇·u."""
        self._space.add_gradient(u, 1.0, self.invert(self.divergence(u)))
        self._domain.exchange(u)

    def relax(self, state: State) -> None:
        """Set v and q to the values that they relax to."""
        state.v[...] = self._relaxed_stress(state.u)
        self._space.add_stress_source(state.q, -self._model.tau / 2, state.v)
        self._domain.exchange(state.q)

    def theta(self, state: State, force: Array | None, dt: float | None = None) -> Array:
        """The mean-free θ in balance with the state. With `dt`, the state's own v and θ count as far as they would
        survive a step of that length."""
        v, source, sigma = self._relaxed_stress(state.u), self._domain.scalar(), 0.0
        if dt:
            k, sigma = self._model.relaxation, 2 * (self._model.epsilon / dt) ** 2
            combine(v, [(dt / (k + dt), v), (k / (k + dt), state.v)])
            combine(source, [(sigma, state.theta)])
        self._space.add_double_divergence(source, 1.0, v, state.u)
        if force is not None:
            self._space.add_divergence(source, -1.0, force)
        return self.invert(source, sigma)

    def _relaxed_stress(self, u: Array) -> Array:
        """F(u) − ν∇·B(u)."""
        v = self._domain.vector()
        self._space.explicit_terms(v, self._domain.scalar(), u, self._model.viscosity)
        v *= -1
        self._domain.exchange(v)
        return v
