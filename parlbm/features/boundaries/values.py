"""What is given on the sides of the box, as a function of place and time."""

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Expression, Input
from parlbm.features.flow import Flow
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall
from parlbm.parallel.failure import together


class SideValues:
    """Keeps velocities, values and gradients on the sides of one patch up to date."""

    def __init__(self, flow: Flow) -> None:
        self._domain = flow.domain
        self._narrow = flow.narrow
        self._time = flow.start
        self.inputs: list[Input] = []
        """Those that depend on time, on every rank."""
        self._varying: list[tuple[Input, Array, Array | float]] = []

    def add(
        self, expression: Expression, offset: Offset, wall: Wall, layer: Array | None, factor: Array | float = 1.0
    ) -> None:
        """Keep `factor` times the values in `layer`, which only a patch that touches the wall has. Collective."""
        expression = self._narrow.averaged(expression, offset, wall)
        if expression.uses_time:
            self.inputs.append(Input(expression, self._domain.points(offset).on(wall)))
        with together(self._domain.comm, f"evaluate {expression.key}", InputError):
            if layer is not None:
                self._sample(given := Input(expression, self._points(offset).on(wall)), layer, factor, InputError)
                if expression.uses_time:
                    self._varying.append((given, layer, factor))

    def _points(self, offset: Offset) -> Points:
        """With the layer before a low wall, which holds no point that lies at the centres."""
        domain = self._domain
        rows = zip(domain.slices[::-1], domain.before[::-1], offset, strict=True)
        indices = [np.maximum(np.arange(own.start - more, own.stop) + half, -half) for own, more, half in rows]
        return Points.at(domain.grid, indices)

    def move(self, time: float) -> bool:
        """True on every rank if any value may have changed."""
        if moves := bool(self.inputs) and time != self._time:
            self._time = time
            for entry in self._varying:
                self._sample(*entry, RunError)
        return moves

    def _sample(self, given: Input, layer: Array, factor: Array | float, error: type[Exception]) -> None:
        layer[...] = factor * given.expression.evaluate(given.points, self._time)
        if not np.isfinite(layer).all():
            raise error(f"{given.expression.key} is not finite at t = {self._time:g}. Look for a division by zero.")
