"""How fast the fields change, which tells how long an implicit step may be."""

import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.features.protocol import Limits
from parlbm.imex.state import State
from parlbm.lattice import SCALAR

_SHARE = 0.1
"""A step may change a field by this share of its range."""
_FADED = 1e-3
"""The range of a field that dies away counts as this share of its largest."""


class Change:
    """Measures how much the velocity and the scalars change in the steps that it is told of beforehand. Collective."""

    def __init__(self, state: State, noise: float, viscosity: float) -> None:
        """`noise` is the solver's relative error."""
        self._basis = state.basis
        self._noise = noise
        self._viscosity = viscosity
        self._fields = [(state.basis.lattice.kind("u"), state.u), *((SCALAR, c.array) for c in state.scalars.values())]
        self._before: list[Array] = []
        self.rate = math.inf
        """The largest |∂t| of any field in the last step that was looked at."""
        self.longest_step = 0.0
        """That would have changed none by more than a tenth of its range."""
        self.peak_rate = 0.0
        self.relative_rate = math.inf
        """Likewise over each field's range. It is 0 if the change was only noise."""
        self._widest = [0.0] * len(self._fields)

    def before_step(self) -> None:
        self._before = self._before or [self._basis.at_points(*field).copy() for field in self._fields]

    def after_step(self, dt: float, limits: Limits, goes_on: bool) -> None:
        self.rate, self.relative_rate, self.longest_step = 0.0, 0.0, math.inf
        # The velocity's range counts as no less than a wall's speed, or the solver's error in a fluid at rest.
        least_speed = max(limits.speed, 1e-6 * self._driven_speed(limits.whole_force))
        stray = 10 * dt * (self._noise * limits.force + 1e-13 * limits.whole_force)
        for n, (field, before) in enumerate(zip(self._fields, self._before, strict=True)):
            now, flat = self._basis.at_points(*field), before.reshape(len(before), -1)
            np.subtract(before, now, out=before)
            change = max(flat.max(), -flat.min())
            before[...] = now
            change, *ends = self._basis.domain.max([change, *flat.max(axis=1), *-flat.min(axis=1)])
            extent = max(least_speed * (field[0] != SCALAR), *np.add(ends[: len(flat)], ends[len(flat) :]).tolist())
            self.rate = max(self.rate, change / dt)
            if change and extent > 1e-9 * max(ends):  # what is left of a field that has become uniform is round-off
                self.longest_step = min(self.longest_step, _SHARE * extent * dt / change)
            size = extent if field[0] == SCALAR else max(extent, *ends)
            self._widest[n] = max(self._widest[n], size)
            size = max(size, _FADED * self._widest[n])
            if change > self._noise * size + 1e-14 * max(ends) + (field[0] != SCALAR) * stray:
                self.relative_rate = max(self.relative_rate, change / (dt * size) if size else math.inf)
        self.peak_rate = max(self.peak_rate, self.rate)
        self._before = self._before if goes_on else []

    def _driven_speed(self, force: float) -> float:
        """That which a force can give the fluid: by a free fall across the box, or in a creeping flow against the
        viscosity in a gap of a few cells."""
        grid = self._basis.domain.grid
        falling = math.sqrt(force * max(grid.length))
        return min(falling, force * max(grid.spacing) ** 2 / self._viscosity) if self._viscosity else falling

    def memory(self) -> dict[str, Any]:
        return {"change": [self.rate, self.longest_step, self.peak_rate], "widest": self._widest}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.rate, self.longest_step, self.peak_rate = memory.get("change", (math.inf, 0.0, 0.0))
        self._before, self._widest = [], memory.get("widest", [0.0] * len(self._fields))
        if not same_method:  # what was steady may be so no longer
            self.rate = math.inf
