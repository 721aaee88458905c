"""How fast the velocity changes, which tells when a flow is steady and how long an implicit step may be."""

import math
from typing import Any

import numpy as np

from parlbm.imex.state import State

_SHARE = 0.1
"""A step may change a field by this share of its range."""


class Change:
    """It looks only at the steps that it is told of beforehand. Every method is collective."""

    def __init__(self, state: State) -> None:
        self._state, self._kind = state, state.basis.lattice.kind("u")
        self._before: Any = None
        self.rate = math.inf
        """max|∂t u| in the last step that was looked at."""
        self.longest_step = 0.0
        """That would have changed u by no more than a tenth of its range."""
        self.has_moved = False

    def before_step(self) -> None:
        if self._before is None:
            self._before = self._state.basis.at_points(self._kind, self._state.u).copy()

    def after_step(self, dt: float, wall_speed: float, goes_on: bool) -> None:
        now, before = self._state.basis.at_points(self._kind, self._state.u), self._before
        flat = before.reshape(len(before), -1)
        np.subtract(before, now, out=before)
        change = max(flat.max(), -flat.min())
        before[...] = now
        change, *ends = self._state.basis.domain.max([change, *flat.max(axis=1), *-flat.min(axis=1)])
        extent = max(wall_speed, *(high + low for high, low in zip(ends[: len(flat)], ends[len(flat) :], strict=True)))
        self.rate, self._before = change / dt, before if goes_on else None
        # What is left of a flow that has become uniform is round-off.
        self.longest_step = _SHARE * extent / self.rate if change and extent > 1e-9 * max(ends) else math.inf
        self.has_moved |= change > 0

    def memory(self) -> dict[str, Any]:
        return {"change": [self.rate, self.longest_step, self.has_moved]}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.rate, self.longest_step, self.has_moved = memory.get("change", (math.inf, 0.0, False))
        self._before = None
        if not same_method:  # what was steady may be so no longer
            self.rate = math.inf
