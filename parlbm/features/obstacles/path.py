"""Where an obstacle is, as far as the user says: its position and angle, and what frees it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import Function, number_or_function
from parlbm.grid.points import Lattice

KEYS = ("position", "angle", "axis", "density", "gravity")


_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def rotations(turns: Array) -> Array:
    """The matrices for rotation vectors, by Rodrigues' formula."""
    angles = np.sqrt(np.square(turns).sum(axis=-1))[..., None, None] + 1e-100
    cross = cross_matrices(turns) / angles
    return np.asarray(np.eye(3) + np.sin(angles) * cross + 2 * np.sin(angles / 2) ** 2 * cross @ cross)


def cross_matrices(vectors: Array) -> Array:
    return np.asarray((vectors @ _CROSS).reshape(*vectors.shape, 3))


def _vector(key: str, given: Any, count: int) -> list[Any]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or len(given) != count:
        raise InputError(f"{key} must have {count} components, such as {[0, -1, 0][:count]}.")
    return list(given)


def _of_time(key: str, given: Any, index: int | None = None, count: int = 0) -> Expression:
    """`given` may be a function of t alone, which with an `index` returns `count` components."""
    if isinstance(given, Expression):
        if not given.is_uniform:
            raise InputError(f"{key} = {given.text!r:.70}: a body is rigid, so this may use t, but no coordinate.")
        return given
    if not callable(given):
        return number_or_function(key, given)
    return Function(key, lambda *at: given(at[-1]) if index is None else _vector(key, given(at[-1]), count)[index])


class Path:
    """One obstacle's keys of motion, checked. Vectors have three components."""

    def __init__(self, key: str, table: Mapping[str, Any], dimensions: int) -> None:
        self.key, d, self.place = key, dimensions, Lattice.along([np.zeros(1)] * dimensions)
        if callable(position := table.get("position", [0] * d)):
            self.parts = [_of_time(f"{key}.position", position, k, d) for k in range(d)]
        else:
            self.parts = [_of_time(f"{key}.position", part) for part in _vector(f"{key}.position", position, d)]
        self.parts.append(_of_time(f"{key}.angle", table.get("angle", 0)))
        axis = np.array(
            [checks.real(f"{key}.axis", x) for x in _vector(f"{key}.axis", table.get("axis", [0, 0, 1]), 3)]
        )
        if not axis.any() or (d == 2 and axis[:2].any()):
            raise InputError(f"{key}.axis must be a direction{', and in 2D that of z' * (d == 2)}, such as [0, 0, 1].")
        self.axis, self.density = (
            axis / np.linalg.norm(axis),
            checks.optional_positive(f"{key}.density", table.get("density")),
        )
        gravity = [
            checks.real(f"{key}.gravity", x) for x in _vector(f"{key}.gravity", table.get("gravity", [0] * d), d)
        ]
        self.gravity, self.moves = (
            np.array([*gravity, 0][:3]),
            bool(self.density) or any(p.uses_time for p in self.parts),
        )
        if "gravity" in table and not self.density:
            raise InputError(f"{key}.gravity acts on a free body. Give it a density, over the fluid's.")
        if self.density and any(part.uses_time and not part.is_opaque for part in self.parts):
            raise InputError(f"{key} has a density, so the flow moves it. Its position and angle cannot use t.")
        self._values = [math.nan] * (d + 1)
        texts = [part.text for part in self.parts]
        entries = texts[:d], texts[d], axis.tolist(), self.density, gravity
        self.entries = {name: entry for name, entry in zip(KEYS, entries, strict=True) if table.get(name) is not None}
        """For case.toml."""

    def at(self, time: float, error: type[Exception] = RunError) -> Array:
        """The position and the rotation vector."""
        for n, part in enumerate(self.parts):
            if part.uses_time or math.isnan(self._values[n]):
                self._values[n] = np.asarray(part.evaluate(self.place, time), float).item()
        *position, angle = self._values
        if not all(map(math.isfinite, self._values)):
            raise error(f"The position or the angle of {self.key} is not finite at t = {time:g}.")
        return np.array([*[*position, 0][:3], *(angle * self.axis).tolist()])

    def with_rate(self, time: float, nudge: float, cell: float) -> Array:
        """Those and how fast they change, as four vectors. The rates are from the side of `nudge`, for a corner."""
        here, next_to, beyond = (self.at(time + n * nudge) for n in range(3))
        first, second = next_to - here, beyond - next_to
        if (np.abs(first - second) - 0.9 * np.abs(first + second) > [cell / 100] * 3 + [0.01] * 3).any():
            raise self.jump(time)
        return np.array([here, (3 * first - second) / (2 * nudge)]).reshape(4, 3)

    def jump(self, time: float) -> RunError:
        return RunError(f"The position or the angle of {self.key} jumps near t = {time:.6g}. Make it continuous.")
