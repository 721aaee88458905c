"""Where an obstacle is, as far as the user says: its position and angle, and what frees it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import Function, number_or_function
from parlbm.features.obstacles import joints
from parlbm.features.obstacles.joints import Joint, components
from parlbm.grid.points import Lattice

KEYS = ("position", "angle", "axis", *joints.KEYS)

_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def rotations(turns: Array) -> Array:
    """The matrices for rotation vectors, by Rodrigues' formula."""
    angles = np.sqrt(np.square(turns).sum(axis=-1))[..., None, None] + 1e-100
    cross = cross_matrices(turns) / angles
    return np.asarray(np.eye(3) + np.sin(angles) * cross + 2 * np.sin(angles / 2) ** 2 * cross @ cross)


def cross_matrices(vectors: Array) -> Array:
    return np.asarray((vectors @ _CROSS).reshape(*vectors.shape, 3))


def _of_time(key: str, given: Any, index: int | None = None, count: int = 0) -> Expression:
    """`given` may be a function of t alone, which with an `index` returns `count` components."""
    if isinstance(given, Expression):
        if not given.is_uniform:
            raise InputError(f"{key} = {given.text!r:.70}: a body is rigid, so this may use t, but no coordinate.")
        return given
    if not callable(given):
        return number_or_function(key, given)
    return Function(key, lambda *at: given(at[-1]) if index is None else components(key, given(at[-1]), count)[index])


class Path:
    """One obstacle's keys of motion, checked. Vectors have three components."""

    def __init__(self, key: str, table: Mapping[str, Any], dimensions: int) -> None:
        self.key = key
        self.place = Lattice.along([np.zeros(1)] * dimensions)
        if callable(position := table.get("position", [0] * dimensions)):
            self.parts = [_of_time(f"{key}.position", position, k, dimensions) for k in range(dimensions)]
        else:
            given = components(f"{key}.position", position, dimensions)
            self.parts = [_of_time(f"{key}.position", part) for part in given]
        self.parts.append(_of_time(f"{key}.angle", table.get("angle", 0)))
        self._values = [math.nan] * len(self.parts)

        given = components(f"{key}.axis", table.get("axis", [0, 0, 1]), 3)
        axis = np.array([checks.real(f"{key}.axis", x) for x in given])
        if not axis.any() or (dimensions == 2 and axis[:2].any()):
            in_2d = ", and in 2D that of z" * (dimensions == 2)
            raise InputError(f"{key}.axis must be a direction{in_2d}, such as [0, 0, 1].")
        self.axis = axis / np.linalg.norm(axis)

        self.joint = Joint(key, table, dimensions, self.axis) if "density" in table else None
        for name in joints.KEYS:
            if name in table and not self.joint:
                raise InputError(f"{key}.{name} is for a free body. Give it a density, over the fluid's.")
        free = self.joint.free if self.joint else []
        names = [*AXES[:dimensions], joints.ANGLE]
        timed = {name: part for name, part in zip(names, self.parts, strict=True) if part.uses_time}
        for name in free:
            if name in timed and not timed[name].is_opaque:
                raise InputError(
                    f"{key} has a density, so the flow moves it. Its {name} cannot use t, unless `free` "
                    "lists only the others."
                )
        self.driven = [part for name, part in timed.items() if name not in free]
        """The parts of its position and its angle that follow time."""
        self.is_led = [name not in free for name in (*AXES, *[joints.ANGLE] * 3)]
        """For each component of those two as vectors, whether the path gives it."""
        self.moves = bool(self.joint or self.driven)

        texts = [part.text for part in self.parts]
        written = {"position": texts[:dimensions], "angle": texts[dimensions], "axis": axis.tolist()}
        self._entries = {name: entry for name, entry in written.items() if name in table}

    def entries(self) -> dict[str, Any]:
        """For case.toml."""
        return self._entries | (self.joint.entries if self.joint else {})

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
