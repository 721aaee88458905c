"""Scalars in a run: their stages, their conditions on sides and obstacles, their bounds, and their columns."""

import functools
import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.expressions.means import WeightedByFlow
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.features.scalars.bounds import ScalarBounds
from parlbm.features.scalars.columns import ScalarColumns
from parlbm.features.scalars.exchange import SideExchange
from parlbm.features.scalars.extremes import on_side
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.fluxes import from_body, from_wall
from parlbm.features.scalars.settings import ENTERING, GRADIENT, INFLUX, INITIAL, VALUE, Scalar
from parlbm.features.scalars.stage import ScalarStep
from parlbm.features.scalars.surfaces import OnObstacles
from parlbm.geometry.surface import BodySurface, Surface, WallSurface
from parlbm.grid.domain import Share
from parlbm.grid.sides import side_name
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current, shifted
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.space.tensor import Tensor

_STABLE_SHARE = 0.25
"""Of the rate at which a condition feeds back on itself. The step need only be stable for that, and not follow it."""


class Scalars(Feature):
    subject, does_work = "a value on a side", False

    def __init__(self, flow: Flow, scalars: Mapping[str, Scalar]) -> None:
        super().__init__(flow)
        self._given = scalars
        self._time = flow.start
        self._rate = 0.0
        self._on_sides = SideValues(flow)
        self._fields = {name: ScalarField(flow, scalar) for name, scalar in scalars.items()}
        flow.state.scalars |= self._fields
        self._exchanges = {name: self._add_sides(name, scalar) for name, scalar in scalars.items()}
        self._obstacles = {name: OnObstacles(flow, name, c, self._fields[name].array[0]) for name, c in scalars.items()}
        parts = [self._on_sides, *self._obstacles.values(), *(part for own in self._exchanges.values() for part in own)]
        self.inputs = [given for part in parts for given in part.inputs]  # type: ignore[attr-defined]
        self.diffusion = [(field.diffusivity, field.sides.stiffest) for field in self._fields.values()]
        self.drift = np.abs([[*scalar.drift, 0][:3] for scalar in scalars.values()]).max(axis=0).tolist()
        self.of_step = {column: 0.0 for own in self._obstacles.values() for column in own.columns}
        self._columns = ScalarColumns(flow, scalars, self._fields)
        self._bounds = {
            name: ScalarBounds(flow, name, scalar, self._fields[name], self._obstacles[name], self._exchanges[name])
            for name, scalar in scalars.items()
        }

    def _add_sides(self, name: str, scalar: Scalar) -> list[SideExchange]:
        field = self._fields[name]
        sides = sides_of(self.domain.grid)
        exchanges = []
        for wall, (kind, given) in sorted(scalar.sides.items()):
            given = self.flow.narrow.averaged(given, wall=wall)
            if kind in (VALUE, ENTERING) and given.may_be_narrow and sides[wall].is_open and sides[wall].velocity:
                given = WeightedByFlow(given, sides[wall].velocity[wall[0]], wall)
            if kind == GRADIENT or (kind == VALUE and not sides[wall].is_open):
                self._on_sides.add(given, self.basis.offset(()), wall, field.sides.on_walls.layers.get((0, wall)))
            else:
                exchanges.append(SideExchange(self.flow, name, field, wall, kind, given))
        closed = [wall for wall in scalar.on_sides(VALUE) if not sides[wall].is_open]
        if closed and not scalar.diffusivity:
            key = f"scalars.{name}.{side_name(*closed[0])}"
            warn(self.domain.comm, f"{key} cannot reach the fluid: give the scalar a diffusivity.")
        return exchanges

    def start(self, is_stand_in: bool) -> None:
        for name, field in self._fields.items():
            scalar = self._given[name]
            mean = self.basis.mean(field.array[0])
            if field.barrier and field.barrier.is_sealed:
                fluid = field.barrier.fluid.array
                mean = self.basis.mean(fluid * field.array[0]) / self.basis.mean(fluid)
            field.mean.set(mean)
            for wall in field.sides.entering.keys() & scalar.on_sides(INITIAL):
                values = on_side(self.domain.interior(field.array[0]), wall)
                field.sides.entering[wall][...] = np.clip(values, *scalar.bounds) if scalar.bounds else values
            if on_fleet := self._obstacles[name].on_fleet:
                on_fleet.start()
            self._bounds[name].start(is_stand_in)

    def begin_recording(self, tableau: Tableau, dt: Value) -> None:
        self._steps = {}
        for name, field in self._fields.items():
            diffuse = functools.partial(self.flow.solves.record_diffusion, walls=field.sides.closure)
            is_implicit = self.flow.numerics.is_implicit and field.diffusivity
            self._steps[name] = ScalarStep(field, dt, tableau, diffuse if is_implicit else None)

    def begin_stage(self, stage: Stage) -> None:
        if self.inputs:
            penalties = (own.penalty for own in self._obstacles.values() if own.penalty)
            moved = [*(field.sides.on_walls for field in self._fields.values()), *penalties]
            self.basis.program.call(lambda: self.move(stage.time()), [], moved)
        for name, step in self._steps.items():
            if self.flow.numerics.is_implicit:
                self._record_exchanges(name, stage)
            step.advance(stage.index)
            stage.fields[name] = step.latest
            self._obstacles[name].hold(step.latest, stage)

    def _record_exchanges(self, name: str, stage: Stage) -> None:
        c, velocity = self._steps[name].latest.at(), list(self.basis.lattice.velocity)
        for part in self._exchanges[name]:
            u = stage.fields[velocity[part.wall[0]]].entries[0]
            self.basis.program.call(
                lambda part=part, u=u: part(c.array, u.array, stage.time()),  # type: ignore[misc]
                [c, u], [self._fields[name].sides.on_walls], [shifted(u, part.wall[0], -1)],
            )  # fmt: skip

    def end_stage(self, stage: Stage) -> None:
        u = Tensor.of(self.flow.space.vector, [stage.fields[name].entries[0] for name in self.basis.lattice.velocity])
        for name in self._steps:
            self._record_exchanges(name, stage)
        for name, step in self._steps.items():
            barrier, source = self._fields[name].barrier, self.flow.source(stage, name)
            self._bounds[name].record_source(stage, source, self._bounds)
            source = source * (barrier.fluid if barrier else 1.0) + self._obstacles[name].source(step.latest, stage)
            step.form_explicit_terms(stage, u, Tensor.of(SCALAR, [source]))

    def move(self, time: float) -> None:
        if time != self._time:
            self._time = time
            self._on_sides.move(time)
            for name in self._fields:
                self._obstacles[name].move(time)
                for part in self._exchanges[name]:
                    part.move(time)
                if self._bounds[name].principle.varies:
                    self._bounds[name].principle.note_held_values()

    def limits(self) -> Limits:
        return Limits(rate=self._rate)

    def before_step(self, step: int, dt: float) -> None:
        for name in self._fields:
            self._obstacles[name].before_step()
            self._bounds[name].principle.before_step()

    def after_step(self, began: float, dt: float) -> None:
        for name, own in self._obstacles.items():
            if own.columns:
                self.of_step |= own.fluxes(dt)
            self._bounds[name].after_step(began, dt)

    def assess(self, row: Mapping[str, float]) -> None:
        rates = [
            self._obstacles[name].rate(self.flow.inside(row["time"]))
            for name, c in self._given.items()
            if c.on_obstacles(INFLUX)
        ]
        for name, field in self._fields.items():
            if self.flow.numerics.is_implicit or not field.diffusivity or any(field.drift):
                rates += [part.rate for part in self._exchanges[name]]
        self._rate = _STABLE_SHARE * self.flow.peak(rates) if rates else 0.0

    def watch(self, row: Mapping[str, float]) -> None:
        for name, bounds in self._bounds.items():
            if not math.isfinite(row[f"{name}_variance"]):
                raise RunError(
                    f"The scalar '{name}' blew up at t = {row['time']:.6g}. Likely cause: its source is not finite "
                    "or runs away, or a fixed step is too large."
                )
            bounds.watch(row)

    def columns(self, brief: bool) -> dict[str, float]:
        for name, own in self._exchanges.items():
            for part in own:
                part(self._fields[name].array[0], self.flow.state.u[part.wall[0]], self._time)
        return self._columns(brief)

    def on_surface(self, surface: Surface, table: dict[str, Array]) -> None:
        for name, scalar in self._given.items():
            if isinstance(surface, WallSurface):
                key, own = (name, surface.wall), self._columns
                flux = from_wall(self.flow, surface, scalar, own.fluxes.get(key), own.means.get(key, 0.0))
            else:
                total = self.of_step.get(f"{name}_flux_{surface.name}")
                flux = from_body(self.flow, cast(BodySurface, surface), name, scalar, total)
            table[f"{name}_flux"] = flux

    def gives_way(self, column: str) -> bool:
        return column in self.of_step or column in self._columns.later_names

    def memory(self) -> dict[str, Any]:
        return {
            "means": {name: current(field.mean) for name, field in self._fields.items()},
            "scalar_ranges": {name: bounds.principle.memory() for name, bounds in self._bounds.items()},
        }

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        for name, field in self._fields.items():
            field.mean.set(memory["means"][name])
            self._bounds[name].principle.restore(memory.get("scalar_ranges", {}).get(name) if same_method else None)

    def shares(self) -> dict[str, Share]:
        """The initial values that enter, since a resumed run need not have its initial data."""
        return {
            f"entering/{side_name(*wall)}/{name}": self.domain.side_share(
                wall, field.sides.entering.get(wall)
            )._replace(is_optional=True)
            for name, field in self._fields.items()
            for wall in self._given[name].on_sides(INITIAL)
        }
