"""The [scalars] table, checked."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from parlbm import checks
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import as_expression, number_or_function
from parlbm.expressions.values import Values
from parlbm.features.protocol import Feature, Problem, Resumed, Settings
from parlbm.grid.box import Grid
from parlbm.grid.sides import SIDE_KEYS, Wall, side_name
from parlbm.names import entries, named

if TYPE_CHECKING:
    from parlbm.features.flow import Flow

_KEYS = ("initial", "diffusivity", "source", *SIDE_KEYS)


class Scalar:
    """One [scalars.NAME]. It has `values` or `gradients` on sides, and is `held` at values on obstacles."""

    def __init__(self, key: str, given: Any, grid: Grid, obstacles: Collection[str]) -> None:
        table = entries(key, given, (*_KEYS, *obstacles), 'initial = "0", diffusivity = 0.01')
        self.values: dict[Wall, Expression] = {}
        self.gradients: dict[Wall, Expression] = {}
        for name in filter(table.__contains__, SIDE_KEYS):  # a side follows its axis, and so takes precedence
            if not (*grid.bounded, False)[axis := AXES.index(name[0])]:
                why = "it is 2D" if axis == grid.dimensions else f"{name[0]} is periodic, unless [boundaries] names it"
                raise InputError(f"{key}.{name} is given, but the box has no such side: {why}.")
            condition = table[name] if isinstance(table[name], Mapping) else {"value": table[name]}
            if len(condition := entries(f"{key}.{name}", condition, ("value", "gradient"), "")) != 1:
                raise InputError(f"{key}.{name} is either a value, or a gradient as in {{ gradient = 0 }}.")
            ((kind, source),) = condition.items()
            for wall in ((axis, side) for side in (0, 1) if name in (AXES[axis], side_name(axis, side))):
                self.values.pop(wall, None)
                self.gradients.pop(wall, None)
                (self.values if kind == "value" else self.gradients)[wall] = number_or_function(f"{key}.{name}", source)
        self.initial, self.source = (as_expression(f"{key}.{k}", table.get(k, 0.0)) for k in ("initial", "source"))
        self.diffusivity = checks.non_negative(f"{key}.diffusivity", table.get("diffusivity", 0.0))
        self.held = {name: number_or_function(f"{key}.{name}", table[name]) for name in obstacles if name in table}

    @property
    def is_bounded(self) -> bool:
        """Whether nothing but its own values can make it grow or fall."""
        return all(term.is_zero for term in (self.source, *self.gradients.values()))

    def entries(self) -> dict[str, Any]:
        table: dict[str, Any] = {"initial": self.initial.text, "diffusivity": self.diffusivity}
        table["source"] = "0" if self.source.is_zero else self.source.text
        table |= {side_name(*wall): value.text for wall, value in self.values.items()}
        table |= {side_name(*wall): {"gradient": value.text} for wall, value in self.gradients.items()}
        return table | {name: value.text for name, value in self.held.items()}


class ScalarSettings(Settings):
    table = "scalars"

    def __init__(self, problem: Problem, given: Any) -> None:
        for name in filter(lambda name: name.lower() in _KEYS, problem.bodies):
            raise InputError(f"obstacles.{name}: choose another name. This one is a key of [scalars.NAME].")
        self._scalars = {
            name: Scalar(f"scalars.{name}", one, problem.grid, problem.bodies)
            for name, one in named("scalars", given, "[scalars.T]")
        }
        for name, scalar in self._scalars.items():
            problem.traits["scalars"], problem.initial[name] = None, scalar.initial
            if not scalar.source.is_zero:
                problem.sources[name] = scalar.source

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        def scalar(dotted: str, one: Any) -> Any:
            def value(key: str, given: Any) -> Any:
                match key.removeprefix(f"{dotted}.").strip().lower():
                    case "diffusivity":
                        return read.number(key, given)
                    case "initial":
                        return read.parsed(key, given, read.space)
                    case "source":
                        return read.timed(key, given, read.fields)
                return read.each(key, given, value) if isinstance(given, Mapping) else read.timed(key, given)

            if read.is_taken(dotted.partition(".")[2]):
                raise InputError(
                    f"{dotted}: choose another name. This one is a parameter, a function or a word of Python."
                )
            if isinstance(one, Mapping):  # a misspelt key is the likelier cause of an error in its value
                entries(dotted, one, (*_KEYS, *read.tables["obstacles"]), "")
            return read.each(dotted, one, value)

        return [read.each("scalars", table, scalar)]

    def entries(self) -> dict[str, Any]:
        return {name: scalar.entries() for name, scalar in self._scalars.items()}

    def build(self, flow: Flow) -> list[Feature]:
        from parlbm.features.scalars.feature import Scalars

        return [Scalars(flow, self._scalars)] if self._scalars else []

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        if path[1:] == ("initial",) and by_script:  # a script's function cannot be compared
            return Resumed.SAME
        return Resumed.REFUSED if path[1:] in ((), ("initial",), ("diffusivity",)) else Resumed.CHANGED
