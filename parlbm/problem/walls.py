"""The velocities of the walls that move, on one patch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.grid.box import along
from parlbm.parallel.failure import together
from parlbm.problem import sampling
from parlbm.problem.boundaries import Boundaries, side_name
from parlbm.space.walled import WalledStencils


class _OnWall:
    """A source with one coordinate held at a wall's, so that it can be followed in time like one in the box."""

    def __init__(self, source: Callable[..., Any], axis: int, position: float) -> None:
        self._source, self._axis, self._position = source, axis, position
        self.uses_time, self.broadcasts = sampling.depends_on_time(source), True
        if hasattr(source, "timeline"):
            self.timeline = lambda *points: source.timeline(*self._held(points))

    def _held(self, points: tuple[Array, ...]) -> list[Array]:
        return [np.full([1] * x.ndim, self._position) if axis == self._axis else x for axis, x in enumerate(points)]

    def __call__(self, *arguments: Any) -> Any:
        return sampling.call(self._source, self._held(arguments[:-1]), arguments[-1])


class MovingWalls:
    """Making one is collective."""

    def __init__(self, basis: WalledStencils, boundaries: Boundaries, start: float) -> None:
        domain, grid = basis.domain, basis.domain.grid
        self.inputs: list[sampling.Input] = []
        self._layers: list[tuple[sampling.Input, Array, list[Array], bool]] = []
        self._walls: list[list[Array]] = []
        for (axis, side), velocity in boundaries.velocities.items():
            key, position = f"boundaries.{side_name(axis, side)}", grid.origin[axis] + side * grid.length[axis]
            layers = [basis.wall_values.layers.get((n, (axis, side))) for n in range(grid.dimensions)]
            self._walls.append([layer for layer in layers if layer is not None])
            for n, (name, source, offset) in enumerate(sampling.inputs(basis, key, f"{key}.u", velocity)):
                self.inputs.append(
                    sampling.Input(name, _OnWall(source, axis, position) if callable(source) else source, offset)
                )
                if (layer := layers[n]) is not None:
                    spans = zip(domain.slices[::-1], domain.before[::-1], grid.spacing, offset, strict=True)
                    points = [
                        grid.nodes(k)[0] + h * (np.arange(own.start - more, own.stop) + half)
                        for k, (own, more, h, half) in enumerate(spans)
                    ]
                    # The layer before a wall holds no point of a component that lies at the centres.
                    inside = [
                        np.clip(x, low, low + length) if kinds else x
                        for x, low, length, kinds in zip(points, grid.origin, grid.length, grid.sides, strict=True)
                    ]
                    self._layers.append(
                        (
                            self.inputs[-1],
                            layer,
                            [along(x, k, grid.dimensions) for k, x in enumerate(inside)],
                            n == axis,
                        )
                    )
        self.varies = any(sampling.depends_on_time(given.source) for given in self.inputs)
        self._time = start
        with together(domain.comm, "evaluate the walls' velocities", InputError):
            self._sample(self._layers, InputError)

    def move(self, time: float) -> None:
        if time != self._time:
            self._time = time
            self._sample([entry for entry in self._layers if sampling.depends_on_time(entry[0].source)], RunError)

    def _sample(self, layers: list[tuple[sampling.Input, Array, list[Array], bool]], error: type[Exception]) -> None:
        for (key, source, _), layer, points, is_normal in layers:
            layer[...] = source(*points, self._time) if callable(source) else source
            if not np.isfinite(layer).all():
                raise error(f"{key} is not finite at t = {self._time:g}. Look for a division by zero.")
            if is_normal and layer.any():
                raise error(
                    f"{key} is not 0 at t = {self._time:g}, but flow through a side is not offered. A wall can only "
                    "slide along itself."
                )

    def top_speed(self) -> float:
        """On this patch, when they last moved."""
        return max((float(np.sqrt(sum(map(np.square, wall))).max()) for wall in self._walls if wall), default=0.0)
