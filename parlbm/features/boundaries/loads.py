"""Pressures and tractions on the sides, as forces on the nearest points.

The stencils take θ, or the shear stress, to be odd about 0 on such a side. What it is odd about instead adds a known
term to their first few results.
"""

import functools
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.kinds import Kind, Open
from parlbm.features.boundaries.surroundings import Surroundings
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Instant, Limits
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import Operand, Value, shifted
from parlbm.space.tensor import Tensor


class _Load:
    """One component on one side. `given` has the user's values, and `applied` is what `force` reads."""

    def __init__(self, flow: Flow, wall: Wall, component: int, side: Kind, values: SideValues) -> None:
        domain = flow.domain
        k, end = wall
        self.wall = wall
        self.component = component
        self.is_pressure = component == k
        self.is_here = wall in touched(domain.layout, domain.comm.rank)

        self.layer = Operand(_layer(domain, k), domain.ghost)
        self.given_with_ghosts = _layer(domain, k)
        box = [
            slice(domain.ghost - more, domain.ghost + n) for more, n in zip(domain.before, domain.shape, strict=True)
        ]
        box[-1 - k] = slice(None)
        self.applied = self.layer.array[tuple(box)]
        self.given = self.given_with_ghosts[tuple(box)]
        values.add(side.loads[component], flow.basis.offset((component,)), wall, self.given if self.is_here else None)

        weights = flow.basis.scheme.difference
        metric = domain.axes[k].metric(self.is_pressure)
        beyond = 2 * np.cumsum(weights[::-1])[::-1]
        profile = np.zeros(metric.size)
        profile[:: 1 - 2 * end][: len(weights)] = (1 - 2 * end) * beyond if self.is_pressure else beyond - weights
        self.force: Value = domain.line(k, profile / metric) * self.layer


class SideLoads:
    """Collective."""

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        self._flow = flow
        self._domain = flow.domain
        self.values = SideValues(flow)
        self._loads = [_Load(flow, wall, i, side, self.values) for wall, side in sides.items() for i in side.loads]
        self._surroundings = Surroundings(flow, {w: side for w, side in sides.items() if isinstance(side, Open)})
        if self._domain.vents:  # the solver's tolerance must not go to an atmosphere's worth of offset
            high, low, _ = self._extremes()
            flow.state.mean_theta = (high + low) / 2

    def traction(self, wall: Wall, component: int) -> Array:
        """The layer, with ghost cells along the side, that holds the present values."""
        own = (load.given_with_ghosts for load in self._loads if (load.wall, load.component) == (wall, component))
        return next(own, _layer(self._domain, wall[0]))

    def _extremes(self) -> tuple[float, float, float]:
        """The greatest and the least pressure, and the greatest traction over the width of its cell."""
        found = np.array([-np.inf, -np.inf, 0.0])
        for load in (load for load in self._loads if load.is_here):
            if load.is_pressure:
                found[:2] = np.maximum(found[:2], (load.given.max(), -load.given.min()))
            else:
                width = self._domain.axes[load.wall[0]].metric(False)[-load.wall[1]]
                found[2] = max(found[2], np.abs(load.given).max() / width)
        high, low, traction = self._domain.max(found)
        return high, -low, traction

    def limits(self) -> Limits:
        """As of the time that the `values` were moved to."""
        high, low, force = self._extremes()
        if self._domain.vents:
            force = max(force, (high - low) / min(self._domain.grid.length))
        return Limits(force=force, whole_force=force)

    def limits_beyond(self, time: float) -> Limits:
        """What the fluid beyond the open sides can do to the state."""
        surroundings = self._surroundings
        state = self._flow.state
        if surroundings.is_forced:
            scalars = {name: state.scalars[name].array[0] for name in surroundings.scalars}
            surroundings.update(time, self._velocities(list(state.u)), scalars)
        return Limits(force=surroundings.force, whole_force=surroundings.force)

    def forget(self) -> None:
        """After a restart, which may bring other values for what enters."""
        self._surroundings.forget()

    def force(self, at: Instant) -> Tensor:
        basis = self._flow.basis
        u = [at.fields[name].entries[0] for name in basis.lattice.velocity] if self._domain.vents else []
        scalars = {name: at.fields[name].entries[0] for name in self._surroundings.scalars}
        basis.program.call(
            functools.partial(self._apply, at, u, scalars),
            reads=[*u, *scalars.values()],
            writes=[load.layer for load in self._loads],
            stencils=[shifted(part, k, -1) for k, part in enumerate(u)],
        )
        return Tensor.build(
            self._flow.space.vector, lambda i: sum((load.force for load in self._loads if load.component == i), 0.0)
        )

    def _apply(self, at: Instant, u: list[Operand], scalars: Mapping[str, Operand]) -> None:
        self.values.move(at.time())
        velocities = self._velocities([part.array for part in u])
        self._surroundings.update(at.time(), velocities, {name: c.array for name, c in scalars.items()})
        for load in (load for load in self._loads if load.is_here):
            load.applied[...] = load.given
            if load.is_pressure:
                rest = self._kinetic_part(load.wall, velocities[load.wall], u[load.component].array)
                rest += self._surroundings.pressure(load.wall, velocities[load.wall]) - self._flow.state.mean_theta
                load.applied[tuple(slice(-n, None) for n in rest.shape)] += rest

    def _velocities(self, u: list[Array]) -> dict[Wall, list[Array]]:
        """On each side of this patch that holds a pressure. The components along it are those at the nearest nodes."""
        domain = self._domain
        velocities = {}
        for wall in (load.wall for load in self._loads if load.is_pressure and load.is_here):
            velocities[wall] = [
                part[domain.on_side(wall)] if i == wall[0] else _at_nodes(domain, part, i, wall)
                for i, part in enumerate(u)
            ]
        return velocities

    def _kinetic_part(self, wall: Wall, velocity: list[Array], normal: Array) -> Array:
        """θ − p = |u|²/d at the nodes beside the side. `normal` is the whole field of the component across it.

        The mirror gives the side the nodes' flux of normal momentum too. That is unstable without viscosity, so the
        side's own flux replaces it.
        """
        k = wall[0]
        at_nodes = np.square(_at_nodes(self._domain, normal, k, wall))
        squared = at_nodes + sum(np.square(part) for i, part in enumerate(velocity) if i != k)
        return np.asarray(squared / len(velocity) + np.square(velocity[k]) - at_nodes)


def _layer(domain: Domain, axis: int) -> Array:
    """Zeros for one layer across an axis, with ghost cells along the others."""
    shape = list(domain.layout.padded(domain.comm.rank))
    shape[-1 - axis] = 1
    return np.zeros(shape)


def _at_nodes(domain: Domain, component: Array, axis: int, wall: Wall) -> Array:
    """The velocity's component along `axis`, at the nodes beside a side."""
    ahead = domain.across(wall, 0)
    behind = list(ahead)
    behind[-1 - axis] = slice(ahead[-1 - axis].start - 1, ahead[-1 - axis].stop - 1)
    return np.asarray((component[ahead] + component[tuple(behind)]) / 2)
