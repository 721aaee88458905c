"""Obstacles in a run: they hold the velocity to their own, and report the force that this takes."""

import itertools
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.features.obstacles.inspection import check_orientation, inspect, warn_if_impermeable
from parlbm.features.obstacles.loads import Loads
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.obstacles.projection import TightProjection
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.geometry.bodies import Body, Mask
from parlbm.geometry.solid import Solid
from parlbm.grid.statements import Field
from parlbm.kernels.formula import Value, current
from parlbm.parallel.failure import on_root, warn
from parlbm.space.recorded import field_of
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor


class Obstacles(Feature):
    """Each of the `shapes` is a body, or the path or the array of a mask."""

    def __init__(self, flow: Flow, shapes: Mapping[str, Any]) -> None:
        super().__init__(flow)
        bodies = {name: shape if isinstance(shape, Body) else self._mask(name, shape) for name, shape in shapes.items()}
        flow.solid = self._solid = Solid(self.basis, bodies)
        flow.needs_theta = True
        inspect(self.domain, self._solid)
        cast(Stencils, self.basis).to_nodes = self.basis.scheme.average  # a wider one would ripple at the surface
        self._penalties = []
        for (axis,) in flow.space.vector:
            penalty = Penalty(self.domain, (axis,), self._solid.levels((axis,), bodies), flow.model.viscosity)
            for n, body in enumerate(bodies.values()):
                penalty.aim(n, body.velocity(self.basis.points((axis,)), axis))
            self._penalties.append(penalty)
        self._speed = flow.peak([math.hypot(*(np.abs(p.targets).max(initial=0) for p in self._penalties))])
        self._columns = [f"{name}_force{i + 1}" for name, i in itertools.product(bodies, range(len(self._penalties)))]
        self.of_step, self._span = dict.fromkeys(self._columns, 0.0), 0.0
        """The forces are means over about this time."""
        self._loads, self._tighten = Loads(flow, self._solid, self._penalties), TightProjection(flow, self._penalties)

    def _mask(self, name: str, file: Any) -> Mask:
        from parlbm.geometry import pictures  # spares other runs the import of h5py

        key, d = f"obstacles.{name}.file", self.domain.grid.dimensions

        def read() -> tuple[Array, tuple[int, ...]]:
            if isinstance(file, np.ndarray):
                mask = pictures.checked_mask(key, file, d)
            else:
                mask = pictures.read_mask(f"{key}: '{file}'", Path(file), name, d)
            return np.packbits(mask), mask.shape

        bits, shape = on_root(self.domain.comm, f"read {key} '{file!s:.300}'", read, InputError)
        check_orientation(self.domain, key, shape, isinstance(file, np.ndarray) or Path(file).suffix.lower() == ".npy")
        return Mask(np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape))

    def start(self, is_stand_in: bool) -> None:
        if (cells := self.flow.model.mean_free_path / self.domain.grid.narrowest) > 0.25:
            warn(
                self.domain.comm,
                f"The mean free path τε is {cells:.2g} of a cell, so the obstacles slip more than walls do. That "
                f"adds up to {2.4 * cells**2 / 10:.0%} to the flow through a gap of ten cells. Lower model.epsilon.",
            )
        if (force := self.flow.uniform_force()) is not None:
            warn_if_impermeable(self.domain, self._solid, force)

    def constrain(self, stage: Stage, u: Tensor, phi: Tensor) -> None:
        basis, penalties = self.basis, self._penalties
        velocity, self._psi = basis.hold(u), (psi := basis.hold(phi))

        def penalise() -> None:
            for penalty, component in zip(penalties, velocity.array, strict=True):
                penalty(component, stage, psi.array[0])

        self._gradient = self.flow.space.gradient(Tensor.of(phi.kind, psi.components()))
        basis.program.call(penalise, [velocity, *penalties], [velocity, *penalties], self._gradient.entries)

    def correct(self, stage: Stage, u: Tensor, phi: Tensor, sigma: Value) -> None:
        program, velocity, potential, psi = (
            self.basis.program,
            self.basis.hold(u),
            cast(Field, field_of(phi)),
            self._psi,
        )
        speeds = cast(Stencils, self.basis).peaks(u - stage.dt * self._gradient)

        def tighten() -> None:
            self._tighten(
                velocity.array, potential.array[0], psi.array[0], current(sigma), current(stage.dt), speeds.max()
            )
            if stage.index == stage.tableau.stages - 1:
                self._loads.note_pressure(psi.array[0])

        changed = [velocity, potential, psi, *self._penalties, self._tighten]
        program.call(tighten, [*changed, speeds], changed)

    def limits(self) -> Limits:
        return Limits(speed=self._speed)

    def after_step(self, began: float, dt: float) -> None:
        """A sudden short step turns the slip that is left into a false force, so it counts only for its share."""
        self._span = max(dt, self._span - dt)
        for name, force in zip(self._columns, self._loads.forces(dt), strict=True):
            self.of_step[name] += dt / self._span * (force - self.of_step[name])

    def fields(self) -> dict[str, Array]:
        return {"solid": self._solid.nodes}

    def masks(self) -> dict[str, Array]:
        return {name: body.mask for name, body in self._solid.bodies.items() if isinstance(body, Mask)}

    def memory(self) -> dict[str, Any]:
        checksum = zlib.crc32(b"".join(np.packbits(mask).tobytes() for _, mask in sorted(self.masks().items())))
        return {"masks": checksum, "force_span": self._span}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._span = memory.get("force_span", 0.0)
        if self.memory()["masks"] != memory.get("masks"):
            raise InputError("Cannot resume: an obstacle's picture is not the one that the run began with.")
