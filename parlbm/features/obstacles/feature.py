"""Obstacles in a run: they hold the velocity to their own, and report the force that this takes."""

import itertools
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.features.flow import Flow
from parlbm.features.obstacles.inspection import inspect, inspect_fixed, warn_if_impermeable
from parlbm.features.obstacles.loads import InnerForce, Loads
from parlbm.features.obstacles.motion import Motion
from parlbm.features.obstacles.moving import Coupling
from parlbm.features.obstacles.path import Path
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.obstacles.projection import Projected, TightProjection
from parlbm.features.obstacles.shapes import arrange, load_shapes
from parlbm.features.obstacles.traction import match, viscous_stress
from parlbm.features.obstacles.viscosity import SurfaceViscosity
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.geometry.bodies import Body, Mask
from parlbm.geometry.files import FACETS, ShapeFile
from parlbm.geometry.mesh import Mesh
from parlbm.geometry.solid import Solid
from parlbm.geometry.surface import BodySurface, Surface
from parlbm.grid.statements import Field
from parlbm.kernels.formula import Value, current
from parlbm.parallel.failure import warn
from parlbm.space.recorded import field_of
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

_MOST_SQUEEZE = 0.05
"""A gate may enter a sealed box, whose fluid then has less room. A piston cannot."""


class Obstacles(Feature):
    """Each of the `shapes` is a body, or a file to make one from. The fixed ones come first in every array."""

    subject = "an obstacle's path"

    def __init__(self, flow: Flow, shapes: Mapping[str, Body | ShapeFile], paths: Mapping[str, Path]) -> None:
        super().__init__(flow)
        d = self.domain.grid.dimensions
        self._shapes = load_shapes(self.domain, shapes, paths)
        self._names = list(shapes)
        self._time = flow.start
        flow.needs_theta = True
        cast(Stencils, self.basis).to_nodes = self.basis.scheme.average  # a wider one would ripple at the surface

        bodies, fleet = arrange(self.domain, self._shapes, paths, flow.start)
        solid = Solid(self.basis, bodies, fleet)
        if widened := inspect_fixed(self.domain, solid):
            solid = Solid(self.basis, bodies | widened, fleet)
        flow.solid = self._solid = solid
        moving = {name: paths[name] for name in fleet.names} if fleet else {}
        self._motion = motion = fleet and Motion(flow, solid, fleet, moving)
        self.inputs = motion.inputs if motion else []
        solid.follow()
        inspect(self.domain, solid)
        self._start_share = solid.fluid_share

        self._viscosity = SurfaceViscosity(flow, solid)
        self._penalties = [self._penalty(axis) for axis in range(d)] if bodies else []
        self._coupling = Coupling(flow, fleet, motion, self._viscosity, self._penalties) if fleet and motion else None
        self._grips = self._coupling.grips if self._coupling else []
        self._tighten = TightProjection(flow, self._penalties, self._coupling)
        if self._coupling and not all(path.joint and path.joint.is_loose for path in moving.values()):
            flow.displacement = self._coupling.seams.displacement
        self._speed = flow.peak([math.hypot(*(np.abs(p.targets).max(initial=0) for p in self._penalties))])

        self._loads = Loads(flow, solid, self._penalties) if bodies else None
        self._inside: list[list[float]] | None = [[0.0] * d] * len(shapes)
        """The body force within each, once it is known for this state. Like the loads, it starts at 0."""
        self._order, self._span = [*bodies, *moving], 0.0
        """The loads are means over about this time."""
        self._endings = {f"force{k + 1}": k for k in range(d)}
        self._endings |= {"torque": 5} if d == 2 else {f"torque{k + 1}": 3 + k for k in range(3)}
        self.of_step = {f"{name}_{ending}": 0.0 for name in shapes for ending in self._endings}

    def _penalty(self, axis: int) -> Penalty:
        penalty = Penalty(self.domain, (axis,), self._solid.cut((axis,)), self._viscosity)
        points = self.basis.points((axis,))
        for n, body in enumerate(self._solid.bodies.values()):
            if np.any(velocity := body.velocity(points, axis)):
                penalty.aim(n, velocity)
        return penalty

    def _solid_parts(self) -> Iterator[tuple[int, Array, Array, Array]]:
        for k, (penalty, volumes) in enumerate(zip(self._penalties, self._filled, strict=True)):
            yield k, penalty.points, penalty.owners, volumes
        for k, cover in enumerate(grip.cover for grip in self._grips):
            yield k, cover.points, cover.owners + len(self._solid.bodies), cover.filled * cover.volumes

    def start(self, is_stand_in: bool) -> None:
        if self._motion and not is_stand_in:
            self._motion.check_start()
        self._filled = [
            p.at_points(self.domain.volume((k,))) * p.filled * ~p.is_on_side for k, p in enumerate(self._penalties)
        ]
        self._inner_force = InnerForce(self.flow, len(self._order), self._solid_parts)
        for mesh in self._shapes.values():
            if isinstance(mesh, Mesh):
                mesh.forget()
        if (cells := self.flow.model.mean_free_path / self.domain.grid.narrowest) > 0.25:
            warn(
                self.domain.comm,
                f"The mean free path τε is {cells:.2g} of a cell, so the obstacles slip more than walls do. That "
                f"adds up to {2.4 * cells**2 / 10:.0%} to the flow through a gap of ten cells. Lower model.epsilon.",
            )
        if (force := self.flow.uniform_force()) is not None and self._solid.bodies:
            warn_if_impermeable(self.domain, self._solid, force)

    def before_step(self, step: int, dt: float) -> None:
        self._viscosity.update()
        if self._motion:
            self._motion.before_step(dt)

    def begin_stage(self, stage: Stage) -> None:
        if motion := self._motion:
            self.basis.program.call(lambda: motion.advance(stage), [], [self._solid.fleet])

    def constrain(self, stage: Stage, u: Tensor, phi: Tensor) -> None:
        basis, coupling = self.basis, self._coupling
        velocity, self._psi = basis.hold(u), (psi := basis.hold(phi))

        def penalise() -> None:
            if coupling:
                coupling.begin(velocity.array, stage)
            for k, penalty in enumerate(self._penalties):
                penalty(velocity.array[k], stage, psi.array[0], coupling.grips[k].taken_over if coupling else None)
            if coupling:
                coupling.hold(velocity.array, stage, psi.array[0])

        self._gradient = self.flow.space.gradient(Tensor.of(phi.kind, psi.components()))
        basis.program.call(penalise, [velocity, self, self._solid.fleet], [velocity, self], self._gradient.entries)

    def correct(self, stage: Stage, u: Tensor, phi: Tensor, sigma: Value) -> None:
        velocity, potential, psi = self.basis.hold(u), cast(Field, field_of(phi)), self._psi
        speeds = cast(Stencils, self.basis).peaks(u - stage.dt * self._gradient)

        def tighten() -> None:
            solved = Projected(velocity.array, potential.array[0], psi.array[0], current(sigma), current(stage.dt))
            self._tighten(solved, speeds.max())
            if self._coupling:
                self._coupling.end(stage)
            if self._loads and stage.index == stage.tableau.stages - 1:
                has_seams = self._coupling and self._coupling.seams.exist
                self._loads.note_pressure(
                    psi.array[0], self._coupling.in_closed_cells if self._coupling and has_seams else None
                )

        changed = [velocity, potential, psi, self]
        self.basis.program.call(tighten, [*changed, speeds], changed)

    def limits(self) -> Limits:
        return Limits.largest([Limits(speed=self._speed), *([self._motion.limits()] if self._motion else [])])

    def limits_at(self, time: float) -> Limits:
        return self._motion.limits(time) if self._motion else Limits()

    def after_step(self, began: float, dt: float) -> None:
        """A sudden short step turns the slip that is left into a false force, so it counts only for its share."""
        self._span, self._time = max(dt, self._span - dt), began + dt
        loads = self._loads(dt).tolist() if self._loads else []
        if self._motion and self._coupling:
            loads += self._motion.after_step(
                began, dt, self.domain.sum_array(cast(Array, self._coupling.taken))
            ).tolist()
        for (name, load), (ending, k) in itertools.product(zip(self._order, loads, strict=True), self._endings.items()):
            self.of_step[f"{name}_{ending}"] += dt / self._span * (load[k] - self.of_step[f"{name}_{ending}"])
        self._inside = None
        if self._coupling and self._coupling.seams.exist:
            self.suspicion = "a body that touches another solid squeezes fluid that has no way out"
            self._check_room()

    def _check_room(self) -> None:
        is_sealed = not any(side.is_exit for side in self.domain.grid.each_side().values())
        change = self._solid.fluid_share / self._start_share - 1
        if is_sealed and abs(change) > _MOST_SQUEEZE:
            raise RunError(
                f"By t = {self._time:.6g} the moving bodies have changed the room for the fluid by {change:+.0%}, but "
                'it can neither leave nor enter the box. Make a side "open".'
            )

    def columns(self, brief: bool) -> dict[str, float]:
        if brief:
            return {}
        if self._inside is None:
            self._inside = self._inner_force(self._time).tolist()
        columns = {
            f"{name}_surface_force{k + 1}": self.of_step[f"{name}_force{k + 1}"] - force
            for name, forces in zip(self._order, self._inside, strict=True)
            for k, force in enumerate(forces)
        }
        return columns | (self._motion.columns() if self._motion else {})

    def gives_way(self, column: str) -> bool:
        return any(column.startswith(f"{name}_") and not column.startswith(f"{name}_force") for name in self._names)

    def fields(self) -> dict[str, Array]:
        return {"solid": self._solid.nodes}

    def on_surface(self, surface: Surface, table: dict[str, Array]) -> None:
        if isinstance(surface, BodySurface):
            stress, columns = viscous_stress(self.flow, surface), self.columns(brief=False)
            if self._span:  # the start has no force yet
                force = [columns[f"{surface.name}_surface_force{k + 1}"] for k in range(stress.shape[1])]
                match(surface, table["pressure"], stress, force)
            table |= {f"stress{k + 1}": part for k, part in enumerate(stress.T)}

    def masks(self) -> dict[str, Array]:
        masks = {name: body.mask for name, body in self._shapes.items() if isinstance(body, Mask)}
        return masks | {name + FACETS: body.stored for name, body in self._shapes.items() if isinstance(body, Mesh)}

    def memory(self) -> dict[str, Any]:
        parts = (np.packbits(mask) if mask.dtype == bool else mask for _, mask in sorted(self.masks().items()))
        own = {"masks": zlib.crc32(b"".join(part.tobytes() for part in parts)), "force_span": self._span}
        return own | {"inner_forces": self._inside} | (self._motion.memory() if self._motion else {})

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self.memory()["masks"] != memory.get("masks"):
            raise InputError("Cannot resume: an obstacle's file is not the one that the run began with.")
        self._span, self._time, self._inside = (
            memory.get("force_span", 0.0),
            memory["clock"]["time"],
            memory.get("inner_forces"),
        )
        if self._motion:
            self._motion.restore(memory)
