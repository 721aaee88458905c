"""Telling when a flow is steady, from how much it has still to change."""

import math
from typing import Any

from parlbm.diagnostics.change import Change
from parlbm.features.flow import Flow

_WINDOW, _FEWEST_STEPS = 0.05, 3
"""A window spans this share of the time so far."""
_SHORTEST_DECAY = 0.2
"""As a share of the time so far. A slower decay may hide under a fast one, and an oscillation slows before it turns."""
_WITH_ABSOLUTE = 1e-3
"""What time.steady allows to be left, besides its own limit on the rate."""


class Steadiness:
    """Extrapolates the decay of the fields' rate of change. Collective."""

    def __init__(self, flow: Flow, change: Change) -> None:
        self._flow, self._change, numerics = flow, change, flow.numerics
        self.tolerance = numerics.steady_change or (_WITH_ABSOLUTE if numerics.steady else 0.0)
        self.is_watched = bool(self.tolerance)
        self._windows: list[list[float]] = []
        """The start, the greatest relative rate and the steps of the last few."""
        self._since, self._left = flow.start, math.inf
        """When the watch began, and the share of their range that the fields have still to go."""
        self._is_tested = False
        """Whether a disturbance has died away, or else has been added to the run."""

    @property
    def is_steady(self) -> bool:
        return self._has_settled and self._is_tested

    @property
    def awaits_test(self) -> bool:
        """Whether the flow has settled, but may be unstable."""
        return self._has_settled and not self._is_tested

    def note_test(self, is_stable: bool) -> None:
        self._is_tested = True
        if not is_stable:
            self._windows = []
            self._left = math.inf

    @property
    def _has_settled(self) -> bool:
        """A fluid that is still waiting for a force or a wall to start has not."""
        change, absolute = self._change, self._flow.numerics.steady
        has_begun = change.peak_rate > (absolute or 0.0) or not self._flow.varies
        return self._left < self.tolerance and change.rate < (absolute or math.inf) and has_begun

    def after_step(self, time: float, dt: float, until: float) -> None:
        windows, rate = self._windows, self._change.relative_rate
        if not windows:
            self._since = time - dt
            windows.append([self._since, 0.0, 0])
        began, peak, steps = windows[-1]
        windows[-1] = [began, peak := max(peak, rate), steps + 1]
        if (steps + 1 >= _FEWEST_STEPS and time - began >= _WINDOW * (time - self._since)) or not (peak or steps):
            self._left = peak and peak * self._decay_time(time)
            later = until if until < math.inf else time + 10 * (time - self._since)
            if self._left < self.tolerance and not self._flow.stays(time, later, dt, self.tolerance):
                self._left = math.inf
            self._windows = [*windows[-2:], [time, 0.0, 0]]

    def _decay_time(self, time: float) -> float:
        """That in which the rate falls e-fold, by the slower of the last two falls."""
        falls = [
            (b[0] - a[0], a[1] / b[1] if b[1] else 0.0) for a, b in zip(self._windows, self._windows[1:], strict=False)
        ]
        if len(falls) < 2 or not all(ratio > 1 for _, ratio in falls):
            return math.inf
        return max(_SHORTEST_DECAY * (time - self._since), *(span / math.log(ratio) for span, ratio in falls))

    def memory(self) -> dict[str, Any]:
        watch = [self._windows, self._since, self._left] if self.is_watched else None
        return {"steadiness": watch, "is_tested": self._is_tested}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        stored = memory.get("steadiness") if same_method else None
        self._windows, self._since, self._left = stored or ([], self._flow.start, math.inf)
        self._is_tested = bool(stored and memory.get("is_tested"))
