"""Fields for output, computed from the state without changing it."""

import functools
import itertools
import math
import operator
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.diagnostics.field_names import derivatives
from parlbm.features.flow import Flow
from parlbm.grid.domain import Domain
from parlbm.imex.balance import Balance
from parlbm.kernels.formula import Parameter, Value
from parlbm.model import DEFAULT_EPSILON
from parlbm.space.pointwise import Pointwise
from parlbm.space.tensor import Tensor


class Fields:
    """Gives any field by its name, as a new array for this patch. `dt` is the step that led to `time`. Collective."""

    def __init__(self, flow: Flow, balance: Balance) -> None:
        self._flow, self._state, self._space, self._balance = flow, flow.state, flow.space, balance
        self._basis, self._lattice, state = flow.basis, flow.space.lattice, flow.state
        self._own = self._lattice.moments | self._lattice.curl | dict.fromkeys(["divergence", *state.scalars], ())
        """The fields that have points of their own, with their indices."""
        self.seen: dict[str, Array] = {}
        """Whoever changes the state clears it."""
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()
        self._readers: dict[object, Callable[[], Array]] = {}

    def forget(self) -> None:
        """After a change of the model."""
        self.seen.clear()
        self._readers.clear()

    def _read(self, key: object, record: Callable[[], Tensor]) -> Array:
        """A component's values. Recording takes longer than running, so that is done once for each key."""
        if key not in self._readers:
            self._readers[key] = self._basis.reader(record())
        return np.asarray(self._readers[key]()[0])

    def _at_own_points(self, name: str) -> Array:
        return self._read(name, lambda: self._component(name))

    def _interpolated(self, name: str) -> Array:
        return self._read((name, "at the nodes"), lambda: self._basis.at_nodes(self._component(name)))

    def offset(self, name: str) -> Offset:
        return self._basis.offset(self._own.get(name, ()))

    def at_nodes(self, name: str, time: float, dt: float) -> Array:
        lattice = self._lattice
        self._time.set(time)
        if name == "theta":
            return self._theta(time, dt)
        if name in self._own:
            return self._interpolated(name)
        if name == "pressure":
            pressure = self._theta(time, dt)
            pressure -= self._squared(lattice.velocity) / lattice.dimensions
            if not self._basis.domain.vents:
                pressure -= self._basis.domain.sum([self._flow.part_of_mean(pressure)])[0]
            return np.where(self._flow.solid.nodes, 0.0, pressure) if self._flow.solid else pressure
        if name in self._flow.problem.fields:
            return next(own[name] for feature in self._flow.features if name in (own := feature.fields())).astype(float)
        if name == "eddy_viscosity":
            return np.zeros(self._basis.domain.shape)
        if name == "vorticity":
            return np.sqrt(self._squared(lattice.curl))
        if name == "stream":
            return self._stream()
        if name == "q_criterion":
            return self._q_criterion()
        model = self._flow.model.with_default_epsilon(DEFAULT_EPSILON)  # at 0 they would not tell θ, V and q
        return model.populations(np.array([self.at_nodes(moment, time, dt) for moment in lattice.moments]))

    def raw(self, name: str, time: float, dt: float) -> Array:
        """As the scheme holds it: at its own points, and θ as the last stage left it, if it is carried."""
        if name not in self._own or (name == "theta" and name not in self._state.carried):
            return self.at_nodes(name, time, dt)
        self._time.set(time)
        return self._at_own_points(name)

    def _component(self, name: str) -> Tensor:
        if name == "divergence":
            return self._space.divergence(self._state.tensor("u"))
        if name in self._state.scalars:
            return self._state.scalars[name].state()
        if name in self._lattice.curl:
            whole = self._space.curl(self._state.tensor("u"))
        else:
            whole = self._moment(next(key for key, names in self._lattice.tensors.items() if name in names))
        return Tensor.of((self._own[name],), [whole.entries[whole.kind.index(self._own[name])]])

    def _moment(self, name: str) -> Tensor:
        """One that is not carried is in equilibrium with u."""
        if name in self._state.carried:
            return self._state.tensor(name)
        v = self._flow.equilibrium(self._time)
        return v if name == "v" else -1.0 * self._space.heat_flux_source(self._basis.store(v)[0])

    def recorded(self, points: Pointwise, name: str) -> Value | None:
        """At the nodes, for the program that is being recorded, if the field needs no more than stencils. Whether θ
        does may still change, on a resume."""
        state, u, d = self._state, self._state.tensor("u"), self._lattice.dimensions

        if name in state.named():
            return points.value(state.named()[name], ())
        if name in self._own and name != "theta":
            return points.value(self._basis.store_kinematic(self._component(name)), ())
        if name == "solid":
            return points.apply(lambda _: self._flow.solid.nodes if self._flow.solid else 0.0, [])
        if name == "strain":
            return points.strain(self._space, u)
        if found := derivatives(d, state.scalars).get(name):
            if scalar := state.scalars.get(found[0]):
                return points.value(scalar.gradient(scalar.state()).parts()[found[1]], ())
            (i,) = self._lattice.velocity[found[0]]
            return points.at_nodes(self._space.derivative(u, found[1], i), (i, found[1]))
        return None

    def observed(self, name: str, time: float, dt: float) -> Array:
        """At the nodes, computed once for all who look at this state."""
        if name not in self.seen:
            self.seen[name] = self.raw(name, time, dt)
        return self.seen[name]

    def _squared(self, names: dict[str, tuple[int, ...]]) -> Array:
        return functools.reduce(operator.iadd, (np.square(part, out=part) for part in map(self._interpolated, names)))

    def _stream(self) -> Array:
        """ψ, with u1 = ∂y ψ and u2 = −∂x ψ: from the vorticity, and the mean flow along each periodic axis."""
        domain = self._basis.domain
        if self._flow.is_crossed:
            return _integrated_stream(domain, *map(self._interpolated, ("u1", "u2")))
        u = self._state.tensor("u")
        stream = self._read("stream", lambda: self._basis.at_nodes(self._balance.invert(self._space.curl(u))))
        for axis, sign in enumerate((1, -1)):
            if not domain.grid.bounded[axis]:
                across = domain.points().coordinates[1 - axis] - domain.grid.origin[1 - axis]
                stream += sign * domain.mean(self._at_own_points(f"u{axis + 1}")) * across
        return stream

    def _q_criterion(self) -> Array:
        """Q = −½ Σ ∂_j u_i ∂_i u_j, which is positive where rotation outweighs strain."""

        def record(i: int, j: int) -> Tensor:
            return self._basis.at_nodes(Tensor.of(((i, j),), [self._space.derivative(self._state.tensor("u"), j, i)]))

        def gradient(i: int, j: int) -> Array:
            return self._read((i, j), functools.partial(record, i, j))

        pairs = itertools.combinations_with_replacement(range(self._lattice.dimensions), 2)
        return -np.asarray(
            sum(gradient(i, i) ** 2 / 2 if i == j else gradient(i, j) * gradient(j, i) for i, j in pairs)
        )

    def _theta(self, time: float, dt: float) -> Array:
        """A step that does not resolve the longest sound wave leaves θ only first order, so it is solved for anew.
        With a weak stage order it is of second order, and better than that solve for twice as long a step."""
        is_held = self._flow.solid or (
            self._flow.is_crossed and self._flow.needs_theta
        )  # by terms that only a step knows
        turns = 1 if self._flow.numerics.tableau.has_weak_stage_order else 2
        is_resolved = turns * math.pi * dt <= self._flow.model.slowness * max(self._basis.domain.grid.length)
        if "theta" in self._state.carried and (is_held or is_resolved):
            return self.raw("theta", time, dt)
        self._dt.set(dt)
        self._mean_theta.set(self._state.mean_theta)
        after = functools.partial(self._balance.theta_after, self._time, self._dt, self._mean_theta)
        theta = self._read(("theta", bool(dt)), after if dt else lambda: self._balance.theta(self._time))
        theta += self._state.mean_theta
        return theta


def _integrated_stream(domain: Domain, u1: Array, u2: Array) -> Array:
    """By the midpoint rule, along the first row of nodes and then up each column. Collective."""
    hx, hy, own, layout = domain.axes[0].metric(False), domain.metric(1, False), domain.slices[1], domain.layout
    level, lines = layout.place(domain.comm.rank)[1], np.zeros((2 + layout.splits[1], layout.cells[0]))
    rise = hy * u1
    lines[:2, own], lines[2 + level, own] = (level == 0) * np.array([rise[0], hx[own] * u2[0]]), rise.sum(axis=0)
    along, across, *sums = domain.sum_array(lines)
    below = sum(sums[:level]) + (along[0] - along) / 2 - (across.cumsum() - across / 2)
    return np.asarray(below[own] + rise.cumsum(axis=0) - rise / 2)
