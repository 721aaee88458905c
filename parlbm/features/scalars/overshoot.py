"""Watching that a scalar stays between its initial and its boundary values, as it must without a source."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.imex.state import State
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn

_TOLERATED = 0.1
"""As a share of the range. A front that is a cell or two wide overshoots by less."""


class Overshoot:
    """Warns of a scalar that leaves its range. `given` has the arrays of the values that each is held at, which may
    change for those in `varying`. Collective."""

    def __init__(self, state: State, given: dict[str, list[Array]], varying: Collection[str]) -> None:
        self._domain, self._given, self._varying = state.basis.domain, given, varying
        self._bounds = {name: [-math.inf, -math.inf] for name in given}
        """The greatest value, and minus the least."""
        for name, arrays in given.items():
            self._widen(name, [*arrays, state.basis.at_points(SCALAR, state.scalars[name].array)])

    def _widen(self, name: str, arrays: list[Any]) -> None:
        own = [max(((sign * a).max(initial=-np.inf) for a in arrays), default=-np.inf) for sign in (1, -1)]
        self._bounds[name] = self._domain.max(np.maximum(self._bounds[name], own))

    def after_step(self, row: Mapping[str, float]) -> None:
        for name, given in list(self._given.items()):
            if name in self._varying:
                self._widen(name, given)
            high, low = self._bounds[name][0], -self._bounds[name][1]
            worst = row[f"{name}_max"] if row[f"{name}_max"] - high > low - row[f"{name}_min"] else row[f"{name}_min"]
            if max(worst - high, low - worst) > _TOLERATED * (high - low) + 1e-6 * max(abs(high), abs(low)):
                del self._given[name]
                warn(
                    self._domain.comm,
                    f"At t = {row['time']:.6g} the scalar '{name}' has reached {worst:.3g}, though it starts and is "
                    f"held between {low:.3g} and {high:.3g}. The grid does not resolve a front, or the layer at a side "
                    "where it has a value and fluid leaves. Use more cells or more diffusivity.",
                )

    def memory(self) -> dict[str, Any]:
        return {"scalar_bounds": self._bounds}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """A scalar that had a source before has no bounds, and gets none now."""
        self._bounds = memory.get("scalar_bounds", {})
        self._given = {name: given for name, given in self._given.items() if name in self._bounds}
        self._bounds = {name: self._bounds[name] for name in self._given}
        for name, given in self._given.items():  # the values on the sides may be new
            self._widen(name, given)
