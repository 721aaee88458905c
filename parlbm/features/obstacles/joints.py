"""What the user says of a body that the flow moves: its density and weight, and the joint that it hangs on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.names import entries, normalised

KEYS = ("density", "gravity", "free", "stiffness", "damping")
ANGLE = "angle"


def components(key: str, given: Any, count: int) -> list[Any]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or len(given) != count:
        raise InputError(f"{key} must have {count} components, such as {[0, -1, 0][:count]}.")
    return list(given)


class Joint:
    """The keys of one obstacle that has a density, checked.

    Its coordinates are those of its position, and its angle. Arrays for them have six entries, like a motion.
    """

    def __init__(self, key: str, table: Mapping[str, Any], dimensions: int, axis: Array) -> None:
        self._key = key
        self.coordinates = [*AXES[:dimensions], ANGLE]
        self.density = checks.positive(f"{key}.density", table["density"])
        self.entries: dict[str, Any] = {"density": self.density}
        """For case.toml."""

        self.gravity: Array | None = None
        """None leaves it to the body force."""
        if "gravity" in table:
            self.set_gravity(table["gravity"])

        self.free = self._free_coordinates(table.get("free", self.coordinates))
        self.is_loose = self.free == self.coordinates
        """Whether nothing guides it."""
        if "free" in table:
            self.entries["free"] = self.free
        self.stiffness = self._coefficients("stiffness", table)
        self.damping = self._coefficients("damping", table)

        self.directions = np.diag([float(name in self.free) for name in AXES] + [0.0] * 3)
        """Each column is a way to move, as the velocity of its position and its spin; or is 0."""
        if self.is_loose and dimensions == 3:
            self.directions[3:, 3:] = np.eye(3)
        elif ANGLE in self.free:
            self.directions[3:, 5] = axis

    def set_gravity(self, given: Any) -> None:
        key, dimensions = f"{self._key}.gravity", len(self.coordinates) - 1
        if np.isscalar(given) and given == 0:
            self.gravity, self.entries["gravity"] = np.zeros(3), 0
            return
        self.entries["gravity"] = [checks.real(key, part) for part in components(key, given, dimensions)]
        self.gravity = np.pad(self.entries["gravity"], (0, 3 - dimensions))

    def _free_coordinates(self, given: Any) -> list[str]:
        key = f"{self._key}.free"
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not names:
            raise InputError(f'{key} must list some of {", ".join(self.coordinates)}, as in ["y", "angle"].')
        chosen = {checks.choice(key, normalised(name), self.coordinates) for name in names}
        return [name for name in self.coordinates if name in chosen]

    def _coefficients(self, what: str, table: Mapping[str, Any]) -> Array:
        key = f"{self._key}.{what}"
        given = entries(key, table.get(what, {}), self.coordinates, f"{self.free[0]} = 1.2")
        values = {name: checks.non_negative(f"{key}.{name}", value) for name, value in given.items()}
        for name in values:
            if name not in self.free:
                raise InputError(f"{key}.{name} would do nothing, since {self._key}.free does not list {name}.")
        if values:
            self.entries[what] = values
        return np.array([values.get(name, 0.0) for name in (*AXES, ANGLE, ANGLE, ANGLE)])
