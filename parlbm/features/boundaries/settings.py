"""The [boundaries] table, or the dictionary that a script gives, checked. This needs no MPI."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parlbm import checks
from parlbm.arrays import AXES
from parlbm.errors import InputError, suggest
from parlbm.grid.sides import FREE_SLIP, NO_SLIP, OUTFLOW, Sides, Wall

PERIODIC = "periodic"
KEYS = tuple(f"{axis}{end}" for axis in AXES for end in ("", "_min", "_max"))


def side_name(axis: int, side: int) -> str:
    return KEYS[3 * axis + 1 + side]


@dataclass(frozen=True)
class Boundaries:
    sides: Sides
    velocities: dict[Wall, Any]
    """Of the sides that are given one: a function that returns a vector, or a source for each component."""

    @classmethod
    def checked(cls, given: Mapping[str, Any] | None, dimensions: int) -> "Boundaries":
        """A side that is named by itself takes precedence over its axis."""
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError('boundaries must be a dictionary, such as {"x": "no-slip", "y": "free-slip"}.')
        table = {checks.choice("boundaries", key, KEYS): value for key, value in given.items()}
        for key in table.keys() - KEYS[: 3 * dimensions]:
            raise InputError(f"boundaries.{key} is given, but the box is 2D. Three numbers in grid.cells make it 3D.")
        sides, velocities = [], {}
        for axis in range(dimensions):
            kinds = []
            for side in (0, 1):
                key = side_name(axis, side) if side_name(axis, side) in table else AXES[axis]
                value = table.get(key, PERIODIC)
                kinds.append(_kind(f"boundaries.{key}", value) if isinstance(value, str) else NO_SLIP)
                if not isinstance(value, str):
                    velocities[axis, side] = _velocity(f"boundaries.{key}", value, dimensions)
            if kinds.count(PERIODIC) == 1:
                there, missing = (side_name(axis, side) for side in (kinds[0] == PERIODIC, kinds[1] == PERIODIC))
                raise InputError(
                    f"boundaries.{there} is given, but {missing} is not, and an axis cannot be periodic on one side. "
                    f'Add {missing} = "{NO_SLIP}", "{FREE_SLIP}" or "{OUTFLOW}".'
                )
            sides.append(None if PERIODIC in kinds else (kinds[0], kinds[1]))
        return cls(tuple(sides), velocities)

    @property
    def crossed(self) -> list[Wall]:
        """The sides that are given a normal velocity, or a function that may have one."""
        return [wall for wall, u in self.velocities.items() if callable(u) or not is_zero(u[wall[0]])]

    def table(self) -> dict[str, Any]:
        """Side by side, for case.toml."""
        table: dict[str, Any] = {
            side_name(a, s): kind for a, kinds in enumerate(self.sides) for s, kind in enumerate(kinds or ())
        }
        for wall, velocity in self.velocities.items():
            parts = [velocity] * len(self.sides) if callable(velocity) else velocity
            table[side_name(*wall)] = {f"u{n + 1}": described(u) for n, u in enumerate(parts) if not is_zero(u)}
        return table


def described(source: Any) -> str:
    """For case.toml. A script's function or array is only named as one."""
    if isinstance(source, numbers.Real):
        return repr(float(source))
    return str(getattr(source, "text", "a function")) if callable(source) else "an array"


def is_zero(source: Any) -> bool:
    return described(source) in ("0", "0.0")


def number_or_function(key: str, value: Any) -> Any:
    if not (callable(value) or isinstance(value, numbers.Real)):
        raise InputError(f"{key} must be a number, or a function of the coordinates and t.")
    return value if callable(value) else checks.real(key, value)


def _kind(key: str, text: str) -> str:
    plain = re.sub(r"^(no|free)[-_ ]?slip$", r"\1-slip", text.strip().lower())
    if plain not in (kinds := (NO_SLIP, FREE_SLIP, OUTFLOW, PERIODIC)):
        raise InputError(
            f"{key}: '{text:.60}' is not known. {suggest(plain, kinds)} A moving wall or an inflow is written as "
            '{ u1 = "1" }.'
        )
    return plain


def _velocity(key: str, value: Any, dimensions: int) -> Any:
    names = [f"u{n + 1}" for n in range(dimensions)]
    if callable(value):
        return value
    if isinstance(value, Mapping):
        given = {checks.choice(key, name, names): part for name, part in value.items()}
        value = [given.get(name, 0.0) for name in names]
    if not hasattr(value, "__len__") or len(value) != dimensions:
        raise InputError(f'{key} must be "{NO_SLIP}", "{FREE_SLIP}", or the wall\'s velocity, such as {{ u1 = "1" }}.')
    return [number_or_function(f"{key}.{name}", part) for name, part in zip(names, value, strict=True)]
