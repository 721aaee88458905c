"""Scalars in a run: their stages, their values on sides and obstacles, and their columns."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from parlbm.errors import RunError
from parlbm.expressions import sampling
from parlbm.expressions.expression import Input
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.protocol import Feature, Stage
from parlbm.features.scalars.columns import ScalarColumns
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.overshoot import Overshoot
from parlbm.features.scalars.settings import Scalar
from parlbm.features.scalars.stage import ScalarStep
from parlbm.grid.sides import side_name
from parlbm.grid.statements import Field
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.space.tensor import Tensor


class Scalars(Feature):
    subject, does_work = "a value on a side", False

    def __init__(self, flow: Flow, scalars: Mapping[str, Scalar]) -> None:
        super().__init__(flow)
        self._given, self._on_sides, self._time = scalars, SideValues(self.domain, flow.start), flow.start
        self._fields = {
            name: ScalarField(self.basis, flow.space, c.diffusivity, c.values) for name, c in scalars.items()
        }
        flow.state.scalars |= self._fields
        self._penalties: dict[str, Penalty] = {}
        self._on_obstacles: list[tuple[Input, Penalty, int]] = []
        for name, scalar in scalars.items():
            self._add_conditions(name, scalar)
        self.inputs = [*self._on_sides.inputs, *(given for given, _, _ in self._on_obstacles)]
        on_sides = (pair for scalar in scalars.values() for pair in (scalar.values | scalar.gradients).items())
        self.totals = [(Input(value, self.domain.points()), wall) for wall, value in on_sides]
        self.diffusion = [(field.diffusivity, field.closure) for field in self._fields.values()]
        self._columns = ScalarColumns(flow, scalars)

    def _add_conditions(self, name: str, scalar: Scalar) -> None:
        domain, solid, layers = self.domain, self.flow.solid, self._fields[name].on_walls.layers
        for wall, value in (scalar.values | scalar.gradients).items():
            self._on_sides.add(value, self.basis.offset(()), wall, layers.get((0, wall)))
        closed = [wall for wall in scalar.values if not sides_of(domain.grid)[wall].is_open]
        if closed and not scalar.diffusivity:
            key = f"scalars.{name}.{side_name(*closed[0])}"
            warn(domain.comm, f"{key} cannot reach the fluid: give the scalar a diffusivity.")
        if solid and scalar.held:
            self._penalties[name] = penalty = Penalty(domain, (), solid.levels((), scalar.held), scalar.diffusivity)
            for n, value in enumerate(scalar.held.values()):
                given = Input(value, domain.points())
                penalty.aim(n, domain.interior(sampling.load(domain, [given], self._time, periodic=False)[0]))
                if value.uses_time:
                    self._on_obstacles.append((given, penalty, n))

    def start(self, is_stand_in: bool) -> None:
        held, varying = {}, []
        for name, field in self._fields.items():
            field.mean.set(self.basis.mean(field.array[0]))
            if (scalar := self._given[name]).is_bounded:
                held[name] = [layer for (_, wall), layer in field.on_walls.layers.items() if wall in scalar.values]
                held[name] += [self._penalties[name].targets] if scalar.held else []
                if any(value.uses_time for value in (*scalar.values.values(), *scalar.held.values())):
                    varying.append(name)
        self._overshoot = Overshoot(self.flow.state, held, varying)

    def begin_recording(self, tableau: Tableau, dt: Value) -> None:
        self._steps = {}
        for name, field in self._fields.items():
            diffuse = functools.partial(self.flow.solves.record_diffusion, walls=field.closure)
            is_implicit = self.flow.numerics.is_implicit and field.diffusivity
            self._steps[name] = ScalarStep(field, dt, tableau, diffuse if is_implicit else None)

    def begin_stage(self, stage: Stage) -> None:
        if self.inputs:
            moved = [*(field.on_walls for field in self._fields.values()), *self._penalties.values()]
            self.basis.program.call(lambda: self.move(stage.time()), [], moved)
        for name, step in self._steps.items():
            step.advance(stage.index)
            stage.fields[name] = step.latest
            if name in self._penalties:
                self._hold(self._penalties[name], self.basis.hold(step.latest), stage)

    def _hold(self, penalty: Penalty, field: Field, stage: Stage) -> None:
        self.basis.program.call(lambda: penalty(field.array[0], stage), [field, penalty], [field, penalty])

    def end_stage(self, stage: Stage) -> None:
        u = Tensor.of(self.flow.space.vector, [stage.fields[name].entries[0] for name in self.basis.lattice.velocity])
        for name, step in self._steps.items():
            step.form_explicit_terms(stage.pointwise, u, Tensor.of(SCALAR, [self.flow.source(stage, name)]))

    def move(self, time: float) -> None:
        if time != self._time:
            self._time = time
            self._on_sides.move(time)
            for given, penalty, n in self._on_obstacles:
                penalty.aim(n, given.sample(time))

    def watch(self, row: Mapping[str, float]) -> None:
        for name in self._fields:
            if not math.isfinite(row[f"{name}_variance"]):
                raise RunError(
                    f"The scalar '{name}' blew up at t = {row['time']:.6g}. Likely cause: its source is not finite "
                    "or runs away, or a fixed step is too large."
                )
        self._overshoot.after_step(row)

    def columns(self, brief: bool) -> dict[str, float]:
        return self._columns()

    def memory(self) -> dict[str, Any]:
        return {"means": {name: current(field.mean) for name, field in self._fields.items()}} | self._overshoot.memory()

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        for name, field in self._fields.items():
            field.mean.set(memory["means"][name])
        self._overshoot.restore(memory, same_method)
