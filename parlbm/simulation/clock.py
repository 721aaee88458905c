"""Time, in equal steps that land on every scheduled time. A single short step would make θ spike like 1/Δt."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from parlbm.errors import RunError


@dataclass
class Clock:
    time: float
    steps: int = 0
    dt: float = 0.0
    target: float = 0.0
    left: int = 0
    """Steps of `dt` still planned, up to `target`."""
    detour: bool = False
    """Whether `target` is a jump of an input, which may lie just short of a scheduled time."""

    def plan(self, target: float, limit: float, slack: float, cap: float = math.inf) -> None:
        """Choose the next step, at most `limit` and `cap`. A plan stands while its step is within `slack` of the
        smaller, but never above `cap`."""
        over = 0.1 if self.left <= 4 else slack  # one more step would shorten the last few by much more than that
        limit = min(limit, cap)
        fits = 1 - 2 * slack <= self.dt / limit <= 1 + over and self.dt <= cap * (1 + 1e-10)
        if self.left and target == self.target and fits:
            return
        if limit <= 1e-14 * target:
            raise RunError(f"At t = {self.time:.6g} the step, {limit:.3g}, is too small to advance the time.")
        count = max(math.ceil((target - self.time) / limit * (1 - 1e-10)), 1)
        dt = (target - self.time) / count
        # Keeping a step that differs only by rounding keeps everything that was computed from it.
        self.dt = self.dt if math.isclose(dt, self.dt, rel_tol=1e-13) else dt
        self.target, self.left = target, count

    @property
    def next_time(self) -> float:
        return self.target - (self.left - 1) * self.dt

    def tick(self) -> None:
        self.time, self.steps, self.left = self.next_time, self.steps + 1, self.left - 1

    @property
    def tolerance(self) -> float:
        """Times closer than this are one and the same."""
        return max(0.0 if self.detour else 0.01 * self.dt, 1e-13 * abs(self.time))

    def next_multiple(self, every: float) -> float:
        """The first multiple of `every` that lies ahead, as 0.3 and not as 0.30000000000000004."""
        count = math.floor((self.time + min(self.tolerance, 0.01 * every)) / every) + 1
        return float(f"{count * every:.15g}")

    def memory(self) -> dict[str, Any]:
        return {"clock": asdict(self)}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        vars(self).update(asdict(Clock(**memory["clock"])))
