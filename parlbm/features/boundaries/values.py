"""What is given on the sides of the box, as a function of place and time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.expressions import sampling
from parlbm.grid.box import Grid, along
from parlbm.grid.domain import Domain
from parlbm.grid.sides import Wall
from parlbm.parallel.failure import together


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


class SideValues:
    """Velocities, values and gradients that are given on the sides, on one patch."""

    def __init__(self, domain: Domain, start: float) -> None:
        self._domain, self._time = domain, start
        self.inputs: list[sampling.Input] = []
        self._varying: list[tuple[sampling.Input, Array, list[Array]]] = []

    @property
    def varies(self) -> bool:
        return any(sampling.depends_on_time(given.source) for given in self.inputs)

    def add(self, given: sampling.Input, wall: Wall, layer: Array | None) -> None:
        """Keep the values in `layer`, which only a patch that touches the wall has. Collective."""
        domain, grid = self._domain, self._domain.grid
        self.inputs.append(given := given._replace(source=on_wall(grid, wall, given.source)))
        with together(domain.comm, f"evaluate {given.key}", InputError):
            if layer is None:
                return
            points = []
            for k, (own, more) in enumerate(zip(domain.slices[::-1], domain.before[::-1], strict=True)):
                x = grid.nodes(k)[0] + grid.spacing[k] * (np.arange(own.start - more, own.stop) + given.offset[k])
                if more and not given.offset[k]:  # the layer before a wall holds no point that lies at the centres
                    x[0] = x[1]
                points.append(along(x, k, grid.dimensions))
            self._sample(given, layer, points, InputError)
            self._varying += [(given, layer, points)] * sampling.depends_on_time(given.source)

    def move(self, time: float) -> None:
        if time != self._time:
            self._time = time
            for entry in self._varying:
                self._sample(*entry, RunError)

    def _sample(self, given: sampling.Input, layer: Array, points: list[Array], error: type[Exception]) -> None:
        layer[...] = given.source(*points, self._time) if callable(given.source) else given.source
        if not np.isfinite(layer).all():
            raise error(f"{given.key} is not finite at t = {self._time:g}. Look for a division by zero.")


def on_wall(grid: Grid, wall: Wall, source: Any) -> Any:
    axis, side = wall
    return _OnWall(source, axis, grid.origin[axis] + side * grid.length[axis]) if callable(source) else source
