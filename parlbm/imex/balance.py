"""The elliptic problems outside a step: the projection, the balanced start, and the recovery of θ for the pressure."""

from collections.abc import Callable

from parlbm.imex.guess import CENTRE
from parlbm.imex.solves import Solves
from parlbm.imex.state import State
from parlbm.kernels.formula import Value
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Balance:
    """Brings the moments of a state into balance with its velocity. Collective."""

    def __init__(
        self,
        state: State,
        space: Operators,
        solves: Solves,
        equilibrium: Callable[[Value], Tensor],
        force: Callable[[Value], Tensor],
    ) -> None:
        """For the state's time, `equilibrium` gives what V relaxes to, and `force` gives g."""
        self._equilibrium, self._force = equilibrium, force
        self._state, self._basis, self._space, self._solves = state, state.basis, space, solves

    def invert(self, source: Tensor) -> Tensor:
        """The mean-free solution of −Δx = source, component by component, in the program that is being recorded."""
        return self._solves.record_inverse(source, 0.0)

    def set_velocity(self, u: Tensor) -> None:
        self._basis.fill(self._basis.evaluate(u, self._state.u))

    def project(self) -> None:
        """u −= ∇φ with Δφ = ∇·u."""
        space, u = self._space, self._state.tensor("u")
        self.set_velocity(u + space.gradient(self.invert(space.divergence(u))))

    def relax(self, time: float) -> None:
        """Set V and q to the values that they relax to."""
        state, space = self._state, self._space
        self._basis.evaluate(self._equilibrium(time), state.v)
        self._basis.evaluate(-1.0 * space.heat_flux_source(state.tensor("v")), state.q)

    def theta(self, time: Value) -> Tensor:
        """The mean-free θ in balance with the state."""
        return self.invert(-1.0 * self.expansion(time, self._equilibrium(time)))

    def theta_after(self, time: Value, dt: Value, mean_theta: Value) -> Tensor:
        """The same after a step of `dt`. The state's own V and θ count as far as they would survive another."""
        constants, now = self._space.constants, self._state.tensors(mean_theta)
        k, sigma = constants.relaxation, constants.compressibility / (dt * dt)
        v = (dt * self._equilibrium(time) + k * now.v) / (k + dt)
        return self._solves.record_inverse(sigma * now.theta - self.expansion(time, v), sigma, time + CENTRE * dt)

    def expansion(self, time: Value, v: Tensor) -> Tensor:
        """∇·(g − ∇·V): how fast the state's ∇·u would grow without θ. The sides' acceleration is ignored."""
        space = self._space
        pushed = self._force(time) + space.dissipation(self._state.tensor("u"))
        if any(self._basis.domain.grid.bounded):
            return space.divergence(space.store(pushed - space.stress_divergence(space.store(v)[0]))[0])
        return space.transport(pushed, 1.0, space.store(v)[0], Tensor(space.vector))[1]

    def slow_part(self, theta_rate: Tensor) -> Tensor:
        """The gradient ∇χ that a flow without sound has, since ∇·u = −dε² ∂tθ."""
        return self._space.gradient(self.invert(self._space.constants.compressibility * theta_rate))
