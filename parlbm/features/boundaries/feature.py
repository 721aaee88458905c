"""The sides in a run: their velocities at each stage's time, and the flow through them."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, ParlbmError, RunError
from parlbm.features.boundaries.dead_ends import close_dead_ends
from parlbm.features.boundaries.kinds import Kind
from parlbm.features.boundaries.openings import Openings
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.grid.domain import Share
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import current
from parlbm.space.walled import WalledStencils


class Boundaries(Feature):
    subject = "a value on a side"

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        super().__init__(flow)
        basis, self._values = cast(WalledStencils, self.basis), SideValues(self.domain, flow.start)
        self._wall_values, self.does_work = basis.wall_values, not all(s.is_symmetry_plane for s in sides.values())
        self._openings = openings = Openings(basis, sides) if any(s.is_crossed for s in sides.values()) else None
        self._moving: list[list[Array]] = []
        for wall, side in sides.items():
            layers = [basis.wall_values.layers.get((n, wall)) for n in range(len(side.velocity))]
            if openings and wall in openings.sampled:
                layers[wall[0]] = openings.sampled[wall]
            for n, (component, layer) in enumerate(zip(side.velocity, layers, strict=True)):
                self._values.add(component, basis.offset((n,)), wall, layer)
            self._moving.append([layer for layer in layers if layer is not None])
        if openings and flow.solid:
            close_dead_ends(self.domain, flow.solid, openings)
        self._admit(flow.start, InputError)
        self.inputs, self._has_outflow = self._values.inputs, bool(openings and openings.outflows)
        self._speed = flow.peak([self._top_speed()])
        """The top speed of any side in the last step."""
        self._met: list[float] = []

    def _admit(self, time: float, error: type[ParlbmError]) -> None:
        if self._openings:
            self._openings.admit(time, error)
            self.flow.is_crossed = self._openings.is_crossed

    def _top_speed(self) -> float:
        return max((float(np.sqrt(sum(map(np.square, wall))).max()) for wall in self._moving if wall), default=0.0)

    def start_velocity(self) -> bool:
        if self._openings:
            self._openings.start(self.flow.state.u)
            self.basis.fill(self.flow.state.u)
        return self._openings is not None

    def begin_stage(self, stage: Stage) -> None:
        def begin() -> None:
            if self.inputs:
                self.move(stage.time())
                self._met.append(self._top_speed())
            if self._openings and self._has_outflow:
                if stage.index == stage.tableau.implicit_stages.start:
                    self._openings.relax_outflow(self.flow.state.u, current(stage.dt))
                self._openings.balance_outflow()

        if self.inputs or self._has_outflow:
            u = self.basis.field(self.flow.space.vector, self.flow.state.u)
            self.basis.program.call(begin, [u, self._wall_values], [self._wall_values])

    def move(self, time: float) -> None:
        if self._values.move(time):
            self._admit(time, RunError)

    def limits(self) -> Limits:
        return Limits(speed=self._speed)

    def limits_at(self, time: float) -> Limits:
        return Limits(speed=self._top_speed())

    def before_step(self, step: int, dt: float) -> None:
        if self.inputs:  # a wall's velocity may have jumped
            self.basis.fill(self.flow.state.u)

    def after_step(self, began: float, dt: float) -> None:
        if self.inputs:
            self._speed, self._met = self.flow.peak(self._met), []

    def memory(self) -> dict[str, Any]:
        return {"wall_speed": self._speed}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self.inputs:
            self._speed = memory.get("wall_speed", 0.0)

    def shares(self) -> dict[str, Share]:
        return self._openings.shares() if self._openings else {}
