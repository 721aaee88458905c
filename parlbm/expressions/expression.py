"""The one type for all that a user gives as a function of place, time and the fields."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.data.packing import LARGEST
from parlbm.errors import InputError
from parlbm.expressions.intervals import Bounds
from parlbm.expressions.signal import BlackBox, Signal
from parlbm.grid.box import Grid
from parlbm.grid.points import Points


class Expression(ABC):
    """A case file's formula, or a script's number, function or array. `time` is given only where it may be used."""

    uses_time = False
    is_uniform = False
    """Whether it is known to be the same everywhere."""
    is_opaque = False
    """Whether it can only be called, so that `uses_time` is no more than a precaution."""

    def __init__(self, key: str, text: str) -> None:
        self.key, self.text = key, text
        """Its name in messages, and its value in case.toml."""

    @abstractmethod
    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        """Its values, in any shape that broadcasts to that of the points."""

    def sample(self, points: Points, /, *time: float, **fields: Array) -> Array:
        return np.broadcast_to(self.evaluate(points, *time, **fields), points.shape)

    def finite_sample(self, points: Points, *time: float) -> Array:
        values = self.sample(points, *time).astype(np.float64, copy=False)
        if (bad := np.argwhere(~(np.abs(values) < LARGEST))).size:
            raise InputError(
                f"{self.key} is {values[tuple(bad[0])]:g} at {points.name(bad[0])}. It must be finite (and below "
                "1e100) everywhere: look for a division by zero, or a log or root of a negative number."
            )
        return values

    @property
    def may_be_narrow(self) -> bool:
        """Whether it has values between the grid's points, which may differ much from those at them."""
        return False

    @property
    def is_narrow(self) -> bool:
        """Whether it gives its means over the cells in place of its values at the points."""
        return False

    def uses_axis(self, axis: int) -> bool:
        return not self.is_uniform

    def products(self) -> list[list["Expression"]]:
        """Its terms. Each is a factor that is taken point by point, and perhaps a shape in space."""
        return [[self]]

    def bounds(self, coordinates: Sequence[Bounds], *time: Bounds) -> Bounds:
        """Its least and greatest value while each variable lies between two arrays. Only a formula knows them."""
        return -np.inf, np.inf

    def range_in_time(self, points: Points, start: float, stop: float) -> Bounds | None:
        """Bounds on its values at these points between two times, or None if it can only be sampled."""
        return None

    @property
    def is_zero(self) -> bool:
        return self.text in ("0", "0.0")

    def named(self, key: str) -> "Expression":
        other = copy.copy(self)
        other.key = key
        return other

    def fields(self, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
        """Those of the `known` fields that it uses."""
        return ()

    def steps(self) -> list[Any]:
        """Its arithmetic in postfix order. A step is a number, an expression that is not taken apart, a field's name,
        or an operation: its name, its number of operands and its function."""
        return [self]

    def signal(self, points: Points) -> Signal:
        """At these points, as a function of time alone."""
        return BlackBox(functools.partial(self.sample, points))

    def without_noise(self) -> "Expression":
        return self

    def jumps(self, grid: Grid, *time: float) -> dict[int, float]:
        """By periodic axis, how much it differs between the two edges of the box."""
        return jumps_of(lambda points: self.without_noise().sample(points, *time), grid)


class Constant(Expression):
    is_uniform = True

    def __init__(self, key: str, value: float) -> None:
        super().__init__(key, repr(float(value)))
        self._value = float(value)

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> float:
        return self._value

    def steps(self) -> list[Any]:
        return [self._value]


class Input(NamedTuple):
    """An expression, with the points at which a run needs it."""

    expression: Expression
    points: Points

    def sample(self, *time: float) -> Array:
        return self.expression.sample(self.points, *time)


def jumps_of(function: Callable[[Points], Array], grid: Grid) -> dict[int, float]:
    """By periodic axis, the largest difference between opposite edges of the box that is not round-off."""
    count, jumps = 257 if grid.dimensions == 2 else 41, {}
    spread = Points.at(grid, [(np.arange(count) + 0.382) / count * axis.cells - axis.bounded / 2 for axis in grid.axes])
    for axis in (k for k, bounded in enumerate(grid.bounded) if not bounded):
        try:
            values = np.array([function(spread.on((axis, side))) for side in (0, 1)], float)
        except Exception:  # a function tied to the patch's shape, such as one that adds stored noise
            break
        with np.errstate(all="ignore"):
            if (jump := np.abs(values[1] - values[0]).max()) > 1e-12 * np.abs(values).max():
                jumps[axis] = float(jump)
    return jumps
