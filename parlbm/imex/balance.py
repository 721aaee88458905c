"""The elliptic problems outside a step: the projection, the balanced start, and the recovery of θ for the pressure."""

from collections.abc import Callable

from parlbm.imex.solves import Solves
from parlbm.imex.state import State
from parlbm.kernels.formula import current
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Balance:
    """Brings the moments of a state into balance with its velocity. Collective."""

    def __init__(self, state: State, space: Operators, solves: Solves, equilibrium: Callable[[], Tensor]) -> None:
        """`equilibrium` gives what V relaxes to in the state."""
        self.equilibrium = equilibrium
        self._state, self._basis, self._space, self._solves = state, state.basis, space, solves

    def invert(self, source: Tensor, sigma: float = 0.0) -> Tensor:
        """The mean-free solution of (σ − Δ)x = source, component by component."""
        return self._basis.tensor(source.kind, self._solves.once(source, sigma))

    def set_velocity(self, u: Tensor) -> None:
        self._basis.fill(self._basis.evaluate(u, self._state.u))

    def project(self) -> None:
        """u −= ∇φ with Δφ = ∇·u."""
        space, u = self._space, self._state.tensor("u")
        self.set_velocity(u + space.gradient(self.invert(space.divergence(u))))

    def relax(self) -> None:
        """Set V and q to the values that they relax to."""
        state, space = self._state, self._space
        self._basis.evaluate(self.equilibrium(), state.v)
        self._basis.evaluate(-1.0 * space.heat_flux_source(state.tensor("v")), state.q)

    def theta(self, force: Tensor, dt: float | None = None) -> Tensor:
        """The mean-free θ in balance with the state. With `dt`, the state's own V and θ count as far as they would
        survive a step of that length."""
        space, now = self._space, self._state.tensors(self._state.mean_theta)
        v, sigma = self.equilibrium(), 0.0
        if dt:
            k, sigma = space.constants.relaxation, current(space.constants.compressibility) / dt**2
            v = (dt * v + k * now.v) / (k + dt)
        return self.invert(sigma * now.theta - self.expansion(force, v), sigma)

    def expansion(self, force: Tensor, v: Tensor) -> Tensor:
        """∇·(g − ∇·V): how fast the state's ∇·u would grow without θ. The sides' acceleration is ignored."""
        space = self._space
        pushed = force + space.dissipation(self._state.tensor("u"))
        if any(self._basis.domain.grid.bounded):
            return space.divergence(space.store(pushed - space.stress_divergence(space.store(v)[0]))[0])
        return space.transport(pushed, 1.0, space.store(v)[0], Tensor(space.vector))[1]

    def slow_part(self, theta_rate: Tensor) -> Tensor:
        """The gradient ∇χ that a flow without sound has, since ∇·u = −dε² ∂tθ."""
        return self._space.gradient(self.invert(self._space.constants.compressibility * theta_rate))
