"""Fields for output, computed from the state without changing it."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.imex.balance import Balance
from parlbm.imex.state import State
from parlbm.model import MOMENTS, Model
from parlbm.simulation.clock import Clock
from parlbm.simulation.forcing import BodyForce
from parlbm.space.operators import Operators


class Fields:
    """Every method is collective, and returns a new array for this patch, without ghosts."""

    def __init__(self, state: State, model: Model, space: Operators, balance: Balance, force: BodyForce | None) -> None:
        self._state, self._model, self._space, self._balance, self._force = state, model, space, balance, force
        self._domain = space.domain

    def at_nodes(self, name: str, clock: Clock) -> Array:
        if name == "theta":
            return self._theta(clock)
        if name == "pressure":
            pressure = self._theta(clock)
            for component in ("u1", "u2"):
                pressure -= self.at_nodes(component, clock) ** 2 / 2
            pressure -= self._domain.mean(pressure)
            return pressure
        if name == "populations":
            return self._model.populations(np.array([self.at_nodes(moment, clock) for moment in MOMENTS]))
        return self._space.at_nodes(self._padded(name), self._space.scheme.offset(name))

    def raw(self, name: str, clock: Clock) -> Array:
        """As the scheme holds it: at its own points, and θ as the last stage left it."""
        if name in ("pressure", "populations"):
            return self.at_nodes(name, clock)
        return self._domain.interior(self._padded(name)).copy()

    def _padded(self, name: str) -> Array:
        if name == "divergence":
            return self._balance.divergence(self._state.u)
        if name == "vorticity":
            omega = self._domain.scalar()
            self._space.vorticity(omega, self._state.u)
            return omega
        return self._state.moments[name]

    def _theta(self, clock: Clock) -> Array:
        """A step that does not resolve the longest sound wave leaves θ only first order, so it is solved for anew."""
        if 2 * math.pi * clock.dt <= math.sqrt(2) * self._model.epsilon * max(self._domain.grid.length):
            return self.raw("theta", clock)
        force = self._force(0, clock.time) if self._force else None
        return self._domain.interior(self._balance.theta(self._state, force, clock.dt)) + self._state.mean_theta
