"""Fields for output, computed from the state without changing it."""

import itertools
import math

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.features.flow import Drivers
from parlbm.grid.domain import Domain
from parlbm.imex.balance import Balance
from parlbm.imex.state import State
from parlbm.model import Model
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Fields:
    """Methods are collective, and return a new array for this patch. `dt` is the step that led to `time`."""

    def __init__(self, state: State, model: Model, space: Operators, balance: Balance, drivers: Drivers) -> None:
        self._state, self._model, self._space, self._balance, self._drivers = state, model, space, balance, drivers
        self._basis, self._lattice = state.basis, space.lattice
        self._own = self._lattice.moments | self._lattice.curl | dict.fromkeys(["divergence", *state.scalars], ())
        """The fields that have points of their own, with their indices."""
        self._solids = drivers.surroundings.solids

    def offset(self, name: str) -> Offset:
        return self._basis.offset(self._own.get(name, ()))

    def at_nodes(self, name: str, time: float, dt: float) -> Array:
        lattice = self._lattice
        if name == "theta":
            return self._theta(time, dt)
        if name in self._own:
            return self._basis.at_nodes(self._component(name))
        if name == "pressure":
            pressure = self._theta(time, dt)
            pressure -= self._squared(lattice.velocity) / lattice.dimensions
            pressure -= self._basis.domain.sum([self.part_of_mean(pressure)])[0]
            return np.where(self._solids.solid, 0.0, pressure) if self._solids else pressure
        if name == "solid" and self._solids:
            return self._solids.solid.astype(float)
        if name == "vorticity":
            return np.sqrt(self._squared(lattice.curl))
        if name == "stream":
            return self._stream()
        if name == "q_criterion":
            return self._q_criterion()
        return self._model.populations(np.array([self.at_nodes(moment, time, dt) for moment in lattice.moments]))

    def part_of_mean(self, values: Array) -> float:
        """What this patch adds to the mean over the fluid, from values at the nodes. Not collective."""
        if not (solids := self._solids):
            return self._basis.domain.part_of_mean(values)
        return float(values.sum(where=~solids.solid)) / (self._basis.domain.grid.size * solids.fluid_share)

    def in_fluid(self, values: Array) -> Array:
        return values[~self._solids.solid] if self._solids else values

    def raw(self, name: str, time: float, dt: float) -> Array:
        """As the scheme holds it: at its own points, and θ as the last stage left it."""
        return (
            self._basis.values(self._component(name))[0].copy() if name in self._own else self.at_nodes(name, time, dt)
        )

    def _component(self, name: str) -> Tensor:
        if name == "divergence":
            return self._space.divergence(self._state.tensor("u"))
        if name in self._state.scalars:
            return self._state.scalars[name].state()
        if name in self._lattice.curl:
            whole = self._space.curl(self._state.tensor("u"))
        else:
            whole = self._state.tensor(next(key for key, names in self._lattice.tensors.items() if name in names))
        return Tensor.of((self._own[name],), [whole.entries[whole.kind.index(self._own[name])]])

    def by_stencil(self, name: str) -> Tensor | None:
        """For the program that is being recorded, if the field needs no more than a stencil."""
        return self._basis.store(self._component(name))[0] if name in self._own else None

    def _squared(self, names: dict[str, tuple[int, ...]]) -> Array:
        return np.asarray(sum(self._basis.at_nodes(self._component(name)) ** 2 for name in names))

    def _stream(self) -> Array:
        """ψ, with u1 = ∂y ψ and u2 = −∂x ψ: from the vorticity, and the mean flow along each periodic axis."""
        domain = self._basis.domain
        if self._drivers.surroundings.is_crossed:
            u1, u2 = (self._basis.at_nodes(self._component(name)) for name in ("u1", "u2"))
            return _integrated_stream(domain, u1, u2)
        stream = self._basis.at_nodes(self._balance.invert(self._space.curl(self._state.tensor("u"))))
        for axis, sign in enumerate((1, -1)):
            if not domain.grid.bounded[axis]:
                across = domain.coordinates()[1 - axis] - domain.grid.origin[1 - axis]
                stream += sign * domain.mean(self._basis.values(self._component(f"u{axis + 1}"))[0]) * across
        return stream

    def _q_criterion(self) -> Array:
        """Q = −½ Σ ∂_j u_i ∂_i u_j, which is positive where rotation outweighs strain."""

        def gradient(i: int, j: int) -> Array:
            return self._basis.at_nodes(Tensor.of(((i, j),), [self._space.derivative(self._state.tensor("u"), j, i)]))

        pairs = itertools.combinations_with_replacement(range(self._lattice.dimensions), 2)
        return -np.asarray(
            sum(gradient(i, i) ** 2 / 2 if i == j else gradient(i, j) * gradient(j, i) for i, j in pairs)
        )

    def _theta(self, time: float, dt: float) -> Array:
        """A step that does not resolve the longest sound wave leaves θ only first order, so it is solved for anew."""
        is_held = self._solids or self._drivers.surroundings.is_crossed  # by terms that only a step knows
        if is_held or 2 * math.pi * dt <= self._model.slowness * max(self._basis.domain.grid.length):
            return self.raw("theta", time, dt)
        theta = self._balance.theta(self._drivers.force(time), dt)
        return np.asarray(self._basis.values(theta)[0] + self._state.mean_theta)


def _integrated_stream(domain: Domain, u1: Array, u2: Array) -> Array:
    """By the midpoint rule, along the first row of nodes and then up each column. Collective."""
    (hx, hy), own, layout = domain.grid.spacing, domain.slices[1], domain.layout
    level, lines = layout.place(domain.comm.rank)[1], np.zeros((2 + layout.splits[1], layout.cells[0]))
    lines[:2, own], lines[2 + level, own] = (level == 0) * np.array([u1[0], u2[0]]), u1.sum(axis=0)
    along, across, *sums = domain.sum_array(lines)
    below = hy * (sum(sums[:level]) + (along[0] - along) / 2) - hx * (across.cumsum() - across / 2)
    return np.asarray(below[own] + hy * (u1.cumsum(axis=0) - u1 / 2))
