"""All that holds the fields from outside: the sides of the box, and the obstacles."""

from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.expressions import sampling
from parlbm.features.boundaries.openings import Openings
from parlbm.features.boundaries.settings import side_name
from parlbm.features.boundaries.values import SideValues
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.problem import Problem
from parlbm.geometry.connectivity import close_dead_ends
from parlbm.geometry.solid import Solids
from parlbm.grid.sides import OUTFLOW
from parlbm.imex.state import State
from parlbm.parallel.failure import warn
from parlbm.space.walled import WalledStencils


class Surroundings:
    """Every method is collective, except `top_speed`."""

    def __init__(self, state: State, problem: Problem, viscosity: float, start: float) -> None:
        self._state, self._values, self._time = state, SideValues(state.basis.domain, start), start
        self._moving: list[list[Array]] = []
        self.openings: Openings | None = None
        self.solids = Solids(state.basis, problem.obstacles, viscosity) if problem.obstacles else None
        self.penalties: dict[str | None, list[Penalty]] = {None: self.solids.velocity} if self.solids else {}
        self._add_velocities(problem)
        for name, scalar in problem.scalars.items():
            for wall, source in (scalar.values | scalar.gradients).items():
                given = sampling.Input(f"scalars.{name}.{side_name(*wall)}", source, state.basis.offset(()))
                self._values.add(given, wall, state.scalars[name].on_walls.layers.get((0, wall)))
            if self.solids and scalar.held:
                self.penalties[name] = [self.solids.hold(name, scalar.held, scalar.diffusivity, start)]
        if self.openings and self.solids:
            close_dead_ends(state.basis.domain, self.solids, self.openings)
        if self.openings:
            self.openings.admit(start)
        self.inputs = self._values.inputs + (self.solids.inputs if self.solids else [])
        self.varies = any(sampling.depends_on_time(given.source) for given in self.inputs)
        self.has_outflow = bool(self.openings and self.openings.outflows)
        self._warn_of_idle_conditions(problem)

    def _warn_of_idle_conditions(self, problem: Problem) -> None:
        comm, outflows = self._state.basis.domain.comm, self.openings.outflows if self.openings else []
        if len(outflows) > 1:
            warn(
                comm,
                f"The outflows {' and '.join(side_name(*wall) for wall in outflows)} hold no pressure, so neither a "
                "force nor their resistance decides how much passes through each. To drive a flow, make the axis "
                "periodic or one side an inflow. To divide one, give all outlets but one a velocity.",
            )
        for name, scalar in problem.scalars.items():
            closed = [wall for wall in scalar.values if wall not in (*problem.boundaries.crossed, *outflows)]
            if closed and not scalar.diffusivity:
                key = f"scalars.{name}.{side_name(*closed[0])}"
                warn(comm, f"{key} cannot reach the fluid: give the scalar a diffusivity.")

    def _add_velocities(self, problem: Problem) -> None:
        basis, boundaries = cast(WalledStencils, self._state.basis), problem.boundaries
        keys = {wall: f"boundaries.{side_name(*wall)}" for wall in boundaries.velocities}
        inputs = {
            wall: sampling.inputs(basis, key, f"{key}.u", boundaries.velocities[wall]) for wall, key in keys.items()
        }
        if boundaries.crossed or any(OUTFLOW in kinds for kinds in problem.grid.sides if kinds):
            self.openings = Openings(basis, {wall: inputs[wall][wall[0]].source for wall in boundaries.crossed})
        for wall, components in inputs.items():
            layers = [basis.wall_values.layers.get((n, wall)) for n in range(len(components))]
            if self.openings and wall in self.openings.sampled:
                layers[wall[0]] = self.openings.sampled[wall]
            for given, layer in zip(components, layers, strict=True):
                self._values.add(given, wall, layer)
            self._moving.append([layer for layer in layers if layer is not None])

    @property
    def is_crossed(self) -> bool:
        """Whether fluid passes through a side."""
        return bool(self.openings and self.openings.is_crossed)

    def move(self, time: float) -> None:
        if self.varies and time != self._time:
            self._time = time
            self._values.move(time)
            if self.openings:
                self.openings.admit(time, RunError)
            if self.solids:
                self.solids.move(time)

    def let_out(self, dt: float) -> None:
        """Before a solve. `dt` is the step before the first of its solves, and else 0."""
        if self.openings and self.has_outflow:
            if dt:
                self.openings.follow(self._state.u, dt)
            self.openings.balance()

    def top_speed(self) -> float:
        """Of the sides that are given one, on this patch, when they last moved."""
        return max((float(np.sqrt(sum(map(np.square, wall))).max()) for wall in self._moving if wall), default=0.0)
