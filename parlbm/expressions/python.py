"""A script's functions and arrays, as expressions."""

import inspect
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array
from parlbm.data import objects
from parlbm.data.axes import meaning
from parlbm.data.packing import unpack
from parlbm.data.placement import View, place, without_end_points
from parlbm.data.resampling import Sampled, resample
from parlbm.errors import InputError, suggest
from parlbm.expressions.expression import Constant, Expression
from parlbm.grid.box import Grid
from parlbm.grid.points import Points

ScalarSource = Any
"""A function of the coordinates, and perhaps t; a number; or an array over the whole box, of any resolution."""
VectorSource = Callable[..., Any] | Sequence[ScalarSource] | Mapping[str, ScalarSource] | Array
"""A function that returns all components, a scalar source for each, or a dataset that holds them by name."""


def as_expression(key: str, source: ScalarSource) -> Expression:
    if isinstance(source, Expression):
        return source.named(key)
    if isinstance(source, numbers.Real):
        return Constant(key, float(source))
    return Function(key, source) if callable(source) else Data(key, source)


def number_or_function(key: str, source: Any) -> Expression:
    """Where an array will not do."""
    if not (callable(source) or isinstance(source, numbers.Real)):
        raise InputError(f"{key} must be a number, or a function of the coordinates and t.")
    return as_expression(key, source if callable(source) else checks.real(key, source))


def components(argument: str, prefix: str, source: VectorSource, count: int) -> list[Expression]:
    """Of a vector. Their keys are `prefix` and a number."""
    if not callable(source):
        return [as_expression(f"{prefix}{n + 1}", part) for n, part in enumerate(_split(argument, source, count))]
    return [Function(f"{prefix}{n + 1}", source, (argument, n, count)) for n in range(count)]


def _split(key: str, value: Any, count: int) -> tuple[Any, ...]:
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        letter = {"force": "f", "vorticity": "vorticity"}.get(key, "u")
        return tuple(objects.members(key, value, [f"{letter}{n + 1}" for n in range(count)]))
    if objects.is_labelled(value):
        return tuple(objects.split(key, value, count))
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != count:
        number, group = {2: ("two", "a pair"), 3: ("three", "a triple")}[count]
        raise InputError(f"{key} must have {number} components: give {group}, or a function that returns one.")
    return tuple(value[n] for n in range(count))


class Function(Expression):
    """A Python function. If it returns a vector, `component` has that vector's name, an index and the length."""

    uses_time = is_opaque = True

    def __init__(self, key: str, function: Callable[..., Any], component: tuple[str, int, int] | None = None) -> None:
        super().__init__(key, "a function")
        self._function, self._component = function, component

    @property
    def may_be_narrow(self) -> bool:
        return True

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._function(*(np.broadcast_to(x, points.shape) for x in points.coordinates), *time, **fields)
        if self._component:
            name, index, count = self._component
            values = _split(name, values, count)[index]
        if objects.is_labelled(values) or isinstance(values, objects.Member):
            values = self._unlabelled(values, points)
        return _plain(self.key, values, points)

    def _unlabelled(self, values: Any, points: Points) -> Any:
        """What it returns is at the points that it was given, unless it carries coordinates that say otherwise."""
        variable = objects.describe(self.key, values).variable
        names, axes = [meaning(variable, n) for n in range(len(variable.shape))], list(AXES[: len(points.shape)])
        if any(names):
            if len(names) != len(axes) or set(names) != set(axes):
                return Data(self.key, values).evaluate(points)
            for axis, along in zip(axes, points.coordinates, strict=True):
                n = names.index(axis)
                given = variable.scales[n].read((slice(None),)) if n in variable.scales else along.ravel()
                if (
                    variable.shape[n] != along.size
                    or np.abs(given - along.ravel()).max() > 1e-6 * points.grid.narrowest
                ):
                    return Data(self.key, values).evaluate(points)
        stored = variable.read((slice(None),) * len(names))
        plain = unpack(self.key, variable, stored, lambda index: f"index {list(index)} of what it returned")
        return plain.transpose([names.index(axis) for axis in axes[::-1]]) if any(names) else plain

    def fields(self, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
        """It names them by its parameters after t. One with a default keeps that."""
        try:
            signature = inspect.signature(self._function)
        except (TypeError, ValueError):
            return ()
        parameters = [p for p in signature.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        leading = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY][: dimensions + 1]
        names = tuple(p.name for p in parameters if p.name not in leading and p.default is p.empty)
        if early := [name for name in leading if name in known]:
            first = ", ".join([*AXES[:dimensions], "t"])
            raise InputError(f"The function for {self.key} must take {first} first, and {early[0]} after them.")
        for name in set(names) - set(known):
            raise InputError(
                f"The function for {self.key} takes '{name}', which is not a field. {suggest(name, known)}"
            )
        return names


class Data(Expression):
    """An array over the whole box, of any resolution, or a variable of a file."""

    def __init__(self, key: str, source: Any) -> None:
        super().__init__(key, "an array")
        self._source = source

    def _placed(self, grid: Grid) -> Any:
        """As `Sampled`, or as a single number."""
        if not isinstance(self._source, Sampled):
            member = objects.describe(self.key, self._source)
            if not member.variable.shape:
                return member.variable.read(())
            self._source = place(self.key, member.variable, member.others, grid)
            if all(
                axis.bounded or n == axis.cells + 1 for axis, n in zip(grid.axes, self._source.cells or (), strict=True)
            ):
                (self._source,) = without_end_points([self._source], grid)
        return self._source

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Array:
        placed = self._placed(points.grid)
        return resample(placed, points) if isinstance(placed, Sampled) else _plain(self.key, placed, points)

    def jumps(self, grid: Grid, *time: float) -> dict[int, float]:
        """Only where its coordinates say that both edges are stored."""
        if not (isinstance(placed := self._placed(grid), Sampled) and isinstance(view := placed.data, View)):
            return {}
        repeated = (k for k, span in enumerate(view.spans) if span.points.size > span.count and not grid.bounded[k])
        return {axis: view.seam(axis)[0] for axis in repeated}


def _plain(key: str, values: Any, points: Points) -> Array:
    if np.asarray(values).dtype.kind not in "fiub":
        raise InputError(f"{key} must give real numbers, not {np.asarray(values).dtype}.")
    try:
        patch = np.broadcast_to(values, points.shape)
    except ValueError:
        raise InputError(f"{key} returned shape {np.shape(values)} for coordinates of shape {points.shape}.") from None
    if np.ma.is_masked(values):
        index = np.argwhere(np.broadcast_to(values.mask, points.shape))[0]
        raise InputError(f"{key} is masked at {points.name(index)}. Fill in the missing values.")
    return patch
