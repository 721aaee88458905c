"""Scalars in a run: their stages, their conditions on sides and obstacles, their bounds, and their columns."""

import functools
import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Input
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.features.scalars.columns import ScalarColumns
from parlbm.features.scalars.exchange import SideExchange
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.fluxes import from_body, from_wall
from parlbm.features.scalars.limiter import Limiter
from parlbm.features.scalars.settings import ENTERING, GRADIENT, INFLUX, VALUE, Scalar
from parlbm.features.scalars.stage import ScalarStep
from parlbm.features.scalars.surfaces import OnObstacles
from parlbm.features.scalars.watch import Watch
from parlbm.geometry.surface import BodySurface, Surface, WallSurface
from parlbm.grid.sides import side_name
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current, maximum, shifted
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

_STABLE_SHARE = 0.25
"""Of the rate at which a condition feeds back on itself. The step need only be stable for that, and not follow it."""


class Scalars(Feature):
    subject, does_work = "a value on a side", False

    def __init__(self, flow: Flow, scalars: Mapping[str, Scalar]) -> None:
        super().__init__(flow)
        self._given, self._on_sides, self._time = scalars, SideValues(self.domain, flow.start), flow.start
        self._fields = {name: ScalarField(flow, scalar) for name, scalar in scalars.items()}
        flow.state.scalars |= self._fields
        self._exchanges = {name: self._add_sides(name, scalar) for name, scalar in scalars.items()}
        self._obstacles = {name: OnObstacles(flow, name, c, self._fields[name].array[0]) for name, c in scalars.items()}
        parts = [self._on_sides, *self._obstacles.values(), *(part for own in self._exchanges.values() for part in own)]
        self.inputs = [given for part in parts for given in part.inputs]  # type: ignore[attr-defined]
        on_sides = (pair for scalar in scalars.values() for pair in scalar.on_sides(VALUE, GRADIENT, ENTERING).items())
        self.totals = [(Input(value, self.domain.points()), wall) for wall, value in on_sides]
        self.diffusion = [(field.diffusivity, field.stiffest) for field in self._fields.values()]
        self.drift = np.abs([[*scalar.drift, 0][:3] for scalar in scalars.values()]).max(axis=0).tolist()
        self.of_step = {column: 0.0 for own in self._obstacles.values() for column in own.columns}
        self._columns, self._rate = ScalarColumns(flow, scalars), 0.0
        self._limiters = {
            name: Limiter(self.domain, field.array[0], bounds, field.barrier.fluid if field.barrier else 1.0)
            for name, field in self._fields.items()
            if (bounds := scalars[name].bounds)
        }

    def _add_sides(self, name: str, scalar: Scalar) -> list[SideExchange]:
        field = self._fields[name]
        for wall, value in scalar.on_sides(VALUE, GRADIENT).items():
            self._on_sides.add(value, self.basis.offset(()), wall, field.on_walls.layers.get((0, wall)))
        closed = [wall for wall in scalar.on_sides(VALUE) if not sides_of(self.domain.grid)[wall].is_open]
        if closed and not scalar.diffusivity:
            key = f"scalars.{name}.{side_name(*closed[0])}"
            warn(self.domain.comm, f"{key} cannot reach the fluid: give the scalar a diffusivity.")
        return [
            SideExchange(self.flow, name, field, wall, scalar.sides[wall]) for wall in scalar.on_sides(INFLUX, ENTERING)
        ]

    def start(self, is_stand_in: bool) -> None:
        self._watches = {}
        for name, field in self._fields.items():
            scalar, penalty, mean = self._given[name], self._obstacles[name].penalty, self.basis.mean(field.array[0])
            if field.barrier and field.barrier.is_sealed:
                fluid = field.barrier.fluid.array
                mean = self.basis.mean(fluid * field.array[0]) / self.basis.mean(fluid)
            field.mean.set(mean)
            held = [layer for (_, wall), layer in field.on_walls.layers.items() if wall in scalar.on_sides(VALUE)]
            held += [part.values for part in self._exchanges[name] if part.wall in scalar.on_sides(ENTERING)]
            if on_fleet := self._obstacles[name].on_fleet:
                on_fleet.start()
                held.append(on_fleet.extremes)
            self._watches[name] = Watch(self.flow, name, scalar, held + ([penalty.targets] if penalty else []))
            if scalar.bounds and not is_stand_in:
                self._check_start(name, *scalar.bounds)

    def _check_start(self, name: str, low: float, high: float) -> None:
        """Data that was interpolated may overshoot a little, which the limiter takes back."""
        field = self._fields[name]
        values = self.domain.interior(field.array[0])
        values = values[self.domain.interior(field.barrier.fluid.array) > 0] if field.barrier else values
        greatest, least = np.multiply(
            self.domain.max([values.max(initial=-np.inf), -values.min(initial=np.inf)]), (1, -1)
        )
        if max(greatest - high, low - least) > 0.2 * (min(greatest, high) - max(least, low)):
            raise InputError(
                f"scalars.{name} starts between {least:.4g} and {greatest:.4g}, outside its bounds [{low:g}, {high:g}]."
            )
        if greatest > high or least < low:
            warn(
                self.domain.comm,
                f"scalars.{name} starts between {least:.6g} and {greatest:.6g}, and is moved into its bounds.",
            )
            self._limiters[name]()

    def begin_recording(self, tableau: Tableau, dt: Value) -> None:
        self._steps, self._sources = {}, {name: list[Array]() for name in self._fields}
        for name, field in self._fields.items():
            diffuse = functools.partial(self.flow.solves.record_diffusion, walls=field.closure)
            is_implicit = self.flow.numerics.is_implicit and field.diffusivity
            self._steps[name] = ScalarStep(field, dt, tableau, diffuse if is_implicit else None)

    def begin_stage(self, stage: Stage) -> None:
        if self.inputs:
            penalties = (own.penalty for own in self._obstacles.values() if own.penalty)
            moved = [*(field.on_walls for field in self._fields.values()), *penalties]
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
                [c, u], [self._fields[name].on_walls], [shifted(u, part.wall[0], -1)],
            )  # fmt: skip

    def end_stage(self, stage: Stage) -> None:
        u = Tensor.of(self.flow.space.vector, [stage.fields[name].entries[0] for name in self.basis.lattice.velocity])
        for name in self._steps:
            self._record_exchanges(name, stage)
        for name, step in self._steps.items():
            barrier, source = self._fields[name].barrier, self.flow.source(stage, name)
            if self._watches[name].range and not self._given[name].source.is_zero:
                extremes = Tensor.of(((), ()), [maximum(source, 0.0), maximum(-source, 0.0)])
                self._sources[name].append(cast(Stencils, self.basis).peaks(extremes))
            source = source * (barrier.fluid if barrier else 1.0) + self._obstacles[name].source(step.latest, stage)
            step.form_explicit_terms(stage, u, Tensor.of(SCALAR, [source]))

    def move(self, time: float) -> None:
        if time != self._time:
            self._time = time
            self._on_sides.move(time)
            for own in self._obstacles.values():
                own.move(time)

    def limits(self) -> Limits:
        return Limits(rate=self._rate)

    def before_step(self, step: int, dt: float) -> None:
        for name in self._fields:
            self._obstacles[name].before_step()
            self._watches[name].before_step()

    def after_step(self, began: float, dt: float) -> None:
        for name, own in self._obstacles.items():
            if own.columns:
                self.of_step |= own.fluxes(dt)
            if self._sources[name]:
                self._watches[name].add_source(dt * np.max(self._sources[name], axis=0))
            if name in self._limiters:
                self._limiters[name]()

    def assess(self, row: Mapping[str, float]) -> None:
        rates = [
            self._obstacles[name].rate(self.flow.inside(row["time"]))
            for name, c in self._given.items()
            if c.on_obstacles(INFLUX)
        ]
        if self.flow.numerics.is_implicit:
            rates += [part.rate for own in self._exchanges.values() for part in own]
        self._rate = _STABLE_SHARE * self.flow.peak(rates) if rates else 0.0

    def watch(self, row: Mapping[str, float]) -> None:
        for name, watch in self._watches.items():
            if not math.isfinite(row[f"{name}_variance"]):
                raise RunError(
                    f"The scalar '{name}' blew up at t = {row['time']:.6g}. Likely cause: its source is not finite "
                    "or runs away, or a fixed step is too large."
                )
            watch.after_step(row, self._limiters.get(name))

    def columns(self, brief: bool) -> dict[str, float]:
        for name, own in self._exchanges.items():
            for part in own:
                part(self._fields[name].array[0], self.flow.state.u[part.wall[0]], self._time)
        return self._columns()

    def on_surface(self, surface: Surface, table: dict[str, Array]) -> None:
        for name, scalar in self._given.items():
            if isinstance(surface, WallSurface):
                key, own = (name, surface.wall), self._columns
                flux = from_wall(self.flow, surface, scalar, own.gradients.get(key), own.means.get(key, 0.0))
            else:
                total = self.of_step.get(f"{name}_flux_{surface.name}")
                flux = from_body(self.flow, cast(BodySurface, surface), name, scalar, total)
            table[f"{name}_flux"] = flux

    def gives_way(self, column: str) -> bool:
        return column in self.of_step

    def memory(self) -> dict[str, Any]:
        return {
            "means": {name: current(field.mean) for name, field in self._fields.items()},
            "scalar_bounds": {name: watch.range for name, watch in self._watches.items() if watch.range},
        }

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        for name, field in self._fields.items():
            field.mean.set(memory["means"][name])
            self._watches[name].restore(memory)
