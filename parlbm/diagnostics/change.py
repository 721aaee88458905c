"""How fast the fields change, which tells when a flow is steady and how long an implicit step may be."""

import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.imex.state import State
from parlbm.lattice import SCALAR

_SHARE = 0.1
"""A step may change a field by this share of its range."""


class Change:
    """Measures how much the velocity and the scalars change in the steps that it is told of beforehand. Collective."""

    def __init__(self, state: State) -> None:
        self._basis = state.basis
        self._fields = [(state.basis.lattice.kind("u"), state.u), *((SCALAR, c.array) for c in state.scalars.values())]
        self._before: list[Array] = []
        self.rate = math.inf
        """The largest |∂t| of any field in the last step that was looked at."""
        self.longest_step = 0.0
        """That would have changed none by more than a tenth of its range."""
        self.peak_rate = 0.0

    def before_step(self) -> None:
        self._before = self._before or [self._basis.at_points(*field).copy() for field in self._fields]

    def after_step(self, dt: float, least_speed: float, goes_on: bool) -> None:
        """The velocity's range counts as at least `least_speed`."""
        self.rate, self.longest_step = 0.0, math.inf
        for field, before in zip(self._fields, self._before, strict=True):
            now, flat = self._basis.at_points(*field), before.reshape(len(before), -1)
            np.subtract(before, now, out=before)
            change = max(flat.max(), -flat.min())
            before[...] = now
            change, *ends = self._basis.domain.max([change, *flat.max(axis=1), *-flat.min(axis=1)])
            extent = max(least_speed * (field[0] != SCALAR), *np.add(ends[: len(flat)], ends[len(flat) :]).tolist())
            self.rate = max(self.rate, change / dt)
            if change and extent > 1e-9 * max(ends):  # what is left of a field that has become uniform is round-off
                self.longest_step = min(self.longest_step, _SHARE * extent * dt / change)
        self.peak_rate = max(self.peak_rate, self.rate)
        self._before = self._before if goes_on else []

    def memory(self) -> dict[str, Any]:
        return {"change": [self.rate, self.longest_step, self.peak_rate]}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.rate, self.longest_step, self.peak_rate = memory.get("change", (math.inf, 0.0, 0.0))
        self._before = []
        if not same_method:  # what was steady may be so no longer
            self.rate = math.inf
