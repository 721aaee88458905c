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
from parlbm.features.obstacles.inspection import inspect
from parlbm.features.obstacles.penalty import Penalty, record_penalties
from parlbm.features.protocol import Feature, Limits, Stage
from parlbm.geometry.bodies import Body, Mask
from parlbm.geometry.solid import Solid
from parlbm.parallel.failure import on_root
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor


class Obstacles(Feature):
    """Each of the `shapes` is a body, or the path or the array of a mask."""

    def __init__(self, flow: Flow, shapes: Mapping[str, Any]) -> None:
        super().__init__(flow)
        bodies = {name: shape if isinstance(shape, Body) else self._mask(name, shape) for name, shape in shapes.items()}
        flow.solid = self._solid = Solid(self.basis, bodies)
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
        self.of_step = dict.fromkeys(self._columns, 0.0)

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
        return Mask(np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape))

    def constrain(self, stage: Stage, u: Tensor, phi: Tensor) -> None:
        record_penalties(self.basis, self._penalties, stage, u, phi)

    def limits(self) -> Limits:
        return Limits(speed=self._speed)

    def after_step(self, began: float, dt: float) -> None:
        impulses = np.array([penalty.taken(len(self._solid.bodies)) for penalty in self._penalties]).T.ravel()
        self.of_step = dict(zip(self._columns, self.domain.sum(impulses / dt), strict=True))

    def fields(self) -> dict[str, Array]:
        return {"solid": self._solid.nodes}

    def masks(self) -> dict[str, Array]:
        return {name: body.mask for name, body in self._solid.bodies.items() if isinstance(body, Mask)}

    def memory(self) -> dict[str, Any]:
        return {"masks": zlib.crc32(b"".join(np.packbits(mask).tobytes() for _, mask in sorted(self.masks().items())))}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self.memory()["masks"] != memory.get("masks"):
            raise InputError("Cannot resume: an obstacle's picture is not the one that the run began with.")
