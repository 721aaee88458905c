"""Warnings about a scalar: that it leaves its range, that its bounds are wrong, or that it soaks into an obstacle."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.scalars.limiter import Limiter
from parlbm.features.scalars.settings import Scalar
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn

_TOLERATED = 0.1
"""As a share of the range. A front that is a cell or two wide overshoots by less."""
_SOAKED = 0.01
"""Likewise, for a change inside an obstacle."""
_PATIENCE = 10
"""Steps in a row in which most of what is past a bound finds no room nearby."""


class Watch:
    """For one scalar, from its start on. `held` has the arrays of its values on sides and obstacles. Collective."""

    def __init__(self, flow: Flow, name: str, scalar: Scalar, held: list[Array]) -> None:
        self._flow, self._domain, self._name, self._scalar, self._held = flow, flow.domain, name, scalar, held
        fleet = flow.solid and flow.solid.fleet
        self._varies = bool(fleet) or any(
            c.given.uses_time for c in (*scalar.sides.values(), *scalar.obstacles.values())
        )
        can_be_fed = scalar.is_fed or not (scalar.source.is_zero or flow.basis.scheme.staggered)
        self.range: list[float] | None = None if can_be_fed or scalar.bounds else [-math.inf, -math.inf]
        """The greatest value that it can have, and minus the least."""
        self._widen([*held, self._values()])
        self._said: set[str] = set()
        for body in [body for body in (fleet.names if fleet else ()) if body not in scalar.obstacles][:1]:
            key = f"scalars.{name}.{body}"
            warn(
                flow.domain.comm,
                f"The scalar '{name}' passes through the obstacle '{body}', for which it has no condition. To keep it "
                f'out, set {key} = "insulated"; if you mean that, "conducting".',
            )
        self._driven, self._at_first = 0, list[Array]()
        names = [name for name in (flow.solid.bodies if flow.solid else ()) if name not in scalar.obstacles]
        self._unnamed = {
            name: np.nonzero(self._domain.interior(flow.solid.covers((), [name]))) for name in names if flow.solid
        }

    def _values(self) -> Array:
        return np.asarray(self._flow.basis.at_points(SCALAR, self._flow.state.scalars[self._name].array)[0])

    def _extremes(self, arrays: list[Array]) -> list[float]:
        return self._domain.max(
            [
                max((np.fmax.reduce(sign * a, None, initial=-np.inf) for a in arrays), default=-np.inf)
                for sign in (1, -1)
            ]
        )

    def _widen(self, arrays: list[Array]) -> None:
        if self.range:
            self.range = np.maximum(self.range, self._extremes(arrays)).tolist()

    def _say(self, topic: str, time: float, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warn(self._domain.comm, f"At t = {time:.6g} the scalar '{self._name}' {message}")

    def before_step(self) -> None:
        if self._unnamed and not self._at_first:
            self._at_first = [self._values()[nodes] for nodes in self._unnamed.values()]

    def add_source(self, gains: Array) -> None:
        """The most that it can have added in a step, and taken, on this patch."""
        if self.range:
            self.range = np.add(self.range, self._domain.max(gains)).tolist()

    def after_step(self, row: Mapping[str, float], limiter: Limiter | None) -> None:
        least, greatest, time = row[f"{self._name}_min"], row[f"{self._name}_max"], row["time"]
        if self._varies:
            self._widen(self._held)
        if self.range:
            self._check_range(time, least, greatest, -self.range[1], self.range[0])
        if limiter and self._scalar.bounds and "bounds" not in self._said:
            self._check_bounds(row, limiter, *self._scalar.bounds)
        if self._unnamed and "soaked" not in self._said:
            pairs = zip(self._unnamed.values(), self._at_first, strict=True)
            changes = self._domain.max([np.abs(self._values()[nodes] - first).max(initial=0) for nodes, first in pairs])
            if max(changes) > _SOAKED * (greatest - least) + 1e-9 * max(abs(least), abs(greatest)):
                name = list(self._unnamed)[int(np.argmax(changes))]
                self._say(
                    "soaked", time,
                    f"passes through the obstacle '{name}', for which it has no condition. To keep it out, set "
                    f'scalars.{self._name}.{name} = "insulated"; if you mean that, "conducting".',
                )  # fmt: skip

    def _check_range(self, time: float, least: float, greatest: float, low: float, high: float) -> None:
        worst = greatest if greatest - high > low - least else least
        if max(worst - high, low - worst) > _TOLERATED * (high - low) + 1e-6 * max(abs(high), abs(low)):
            keeps = "it starts and is held" if self._scalar.source.is_zero else "its start, sides and source keep it"
            self._say(
                "range", time,
                f"has reached {worst:.3g}, though {keeps} between {low:.3g} and {high:.3g}. The grid does not resolve "
                "a front, or the layer at a side where it has a value and fluid leaves. Use more cells or more "
                "diffusivity; or give it bounds, or on that side { entering = … }.",
            )  # fmt: skip

    def _check_bounds(self, row: Mapping[str, float], limiter: Limiter, low: float, high: float) -> None:
        scalar, size = self._scalar, max(abs(row[f"{self._name}_{end}"]) for end in ("min", "max"))
        greatest, least = self._extremes(self._held) if self._varies or "sides" not in self._said else (low, -high)
        self._said.add("sides")
        is_driven = (scalar.is_fed or not scalar.source.is_zero) and abs(limiter.clipped) > max(
            limiter.excess / 2, 1e-12 * size
        )
        self._driven = (self._driven + 1) * is_driven
        if self._driven >= _PATIENCE or max(greatest - high, low + least) > 1e-9 * size:
            self._say(
                "bounds", row["time"],
                f"is driven past its bounds, [{low:g}, {high:g}], by a source, a side or its drift. What does not fit "
                "is moved elsewhere, so the result is wrong. Widen the bounds, or remove them.",
            )  # fmt: skip

    def restore(self, memory: dict[str, Any]) -> None:
        """A scalar that had no range before gets none now. The values on the sides may be new."""
        self.range, self._at_first = self.range and memory.get("scalar_bounds", {}).get(self._name), []
        self._widen(self._held)
