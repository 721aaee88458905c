"""The [scalars] table, checked."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parlbm import checks, compatibility
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.expression import Constant, Expression
from parlbm.expressions.python import as_expression, number_or_function
from parlbm.expressions.values import Values
from parlbm.features.boundaries.kinds import Kind, Pressure
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.protocol import Feature, Problem, Resumed, Settings
from parlbm.grid.box import Grid
from parlbm.grid.sides import SIDE_KEYS, Wall, side_name
from parlbm.names import entries, named

if TYPE_CHECKING:
    from parlbm.features.flow import Flow

_KEYS = ("initial", "diffusivity", "source", *SIDE_KEYS)
_LATER_KEYS = ("bounds", "drift")
"""An obstacle may have one of these names, which is then its own."""
VALUE, GRADIENT, INFLUX, ENTERING, INSULATED, CONDUCTING = (
    "value",
    "gradient",
    "influx",
    "entering",
    "insulated",
    "conducting",
)


class Condition(NamedTuple):
    """What holds for a scalar on a side or an obstacle."""

    kind: str
    given: Expression

    @classmethod
    def checked(cls, key: str, given: Any, tables: tuple[str, ...], words: tuple[str, ...]) -> Condition:
        if isinstance(given, str):
            return cls(checks.choice(key, given, words), Constant(key, 0))
        table = entries(key, given if isinstance(given, Mapping) else {VALUE: given}, tables, "")
        if len(table) != 1:
            raise InputError(
                f"{key} is either a value, or one of {', '.join(tables[1:])}, as in {{ {tables[1]} = 0 }}."
            )
        ((kind, source),) = table.items()
        return cls(kind, number_or_function(key, source))

    def entry(self) -> Any:
        if self.kind in (INSULATED, CONDUCTING):
            return self.kind
        return self.given.text if self.kind == VALUE else {self.kind: self.given.text}


class Scalar:
    """One [scalars.NAME], with its conditions on `sides` and `obstacles`."""

    def __init__(self, key: str, given: Any, grid: Grid, obstacles: Collection[str]) -> None:
        table = entries(key, given, (*_KEYS, *_LATER_KEYS, *obstacles), 'initial = "0", diffusivity = 0.01')
        self.initial, self.source = (as_expression(f"{key}.{k}", table.get(k, 0.0)) for k in ("initial", "source"))
        self.diffusivity = checks.non_negative(f"{key}.diffusivity", table.get("diffusivity", 0.0))
        self.obstacles = {
            name: Condition.checked(f"{key}.{name}", table.pop(name), (VALUE, INFLUX), (INSULATED, CONDUCTING))
            for name in obstacles
            if name in table
        }
        self.sides: dict[Wall, Condition] = {}
        for name in filter(table.__contains__, SIDE_KEYS):  # a side follows its axis, and so takes precedence
            if not (*grid.bounded, False)[axis := AXES.index(name[0])]:
                why = "it is 2D" if axis == grid.dimensions else f"{name[0]} is periodic, unless [boundaries] names it"
                raise InputError(f"{key}.{name} is given, but the box has no such side: {why}.")
            condition = Condition.checked(
                f"{key}.{name}", table[name], (VALUE, GRADIENT, INFLUX, ENTERING), (INSULATED,)
            )
            for wall in ((axis, side) for side in (0, 1) if name in (AXES[axis], side_name(axis, side))):
                self.sides[wall] = self._on_side(condition, sides_of(grid)[wall])
        self.bounds = _bounds(f"{key}.bounds", table["bounds"]) if "bounds" in table else None
        drift = table.get("drift", [0] * grid.dimensions)
        if np.shape(drift) != (grid.dimensions,):
            raise InputError(f"{key}.drift must be a velocity of {grid.dimensions} numbers, such as [0, -0.1].")
        self.drift = [checks.real(f"{key}.drift", speed) for speed in drift]

    def _on_side(self, condition: Condition, side: Kind) -> Condition:
        if condition.kind == INFLUX and (side.is_open or not self.diffusivity):
            cure = (
                "Fluid crosses that side: give { entering = … }." if side.is_open else "Give the scalar a diffusivity."
            )
            raise InputError(f"{condition.given.key}: an influx diffuses in from a wall. {cure}")
        if condition.kind == VALUE and isinstance(side, Pressure):
            return condition._replace(kind=ENTERING)
        return condition._replace(kind=GRADIENT) if condition.kind == INSULATED else condition

    def on_sides(self, *kinds: str) -> dict[Wall, Expression]:
        return {wall: condition.given for wall, condition in sorted(self.sides.items()) if condition.kind in kinds}

    def on_obstacles(self, *kinds: str, among: Collection[str] | None = None) -> dict[str, Expression]:
        named = ((name, c) for name, c in self.obstacles.items() if among is None or name in among)
        return {name: condition.given for name, condition in named if condition.kind in kinds}

    @property
    def is_fed(self) -> bool:
        """Whether a flux or its drift can take it past its own values."""
        fluxes = (*self.on_sides(GRADIENT, INFLUX).values(), *self.on_obstacles(INFLUX).values())
        return any(self.drift) or not all(flux.is_zero for flux in fluxes)

    def entries(self) -> dict[str, Any]:
        table: dict[str, Any] = {"initial": self.initial.text, "diffusivity": self.diffusivity}
        table["source"] = "0" if self.source.is_zero else self.source.text
        table |= ({"bounds": list(self.bounds)} if self.bounds else {}) | (
            {"drift": self.drift} if any(self.drift) else {}
        )
        table |= {side_name(*wall): condition.entry() for wall, condition in self.sides.items()}
        return table | {name: condition.entry() for name, condition in self.obstacles.items()}


def _is_infinite(bound: Any) -> bool:
    return str(bound).strip().lower().replace("−", "-").lstrip("+-") in ("inf", "infinity", "∞")


def _bounds(key: str, given: Any) -> tuple[float, float]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(f'{key} must be the least and the greatest value, such as [0, 1] or [0, "inf"].')
    low, high = (
        sign * math.inf if _is_infinite(x) else checks.real(key, x) for sign, x in zip((-1, 1), given, strict=True)
    )
    if not low < high or low == -high == -math.inf:
        raise InputError(f"{key} is [{low:g}, {high:g}], but must rise, and have at least one finite end.")
    return low, high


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
            if scalar.bounds:
                problem.traits[compatibility.BOUNDS] = None
            if not scalar.source.is_zero:
                problem.sources[name] = scalar.source

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        def scalar(dotted: str, one: Any) -> Any:
            def value(key: str, given: Any) -> Any:
                name = key.removeprefix(f"{dotted}.").strip()
                match "" if name in read.tables["obstacles"] else name.lower():
                    case "diffusivity" | "drift":
                        return read.number(key, given)
                    case "bounds" if isinstance(given, list | tuple):
                        return [bound if _is_infinite(bound) else read.number(key, bound) for bound in given]
                    case "bounds":
                        return given
                    case "initial":
                        return read.parsed(key, given, read.space)
                    case "source":
                        return read.timed(key, given, read.fields)
                if (
                    isinstance(given, str)
                    and given.strip().lower() in (INSULATED, CONDUCTING)
                    and not read.is_taken(given)
                ):
                    return given
                own = [dotted.partition(".")[2]] * name.lower().endswith(f".{INFLUX}")
                return read.each(key, given, value) if isinstance(given, Mapping) else read.timed(key, given, own)

            if read.is_taken(dotted.partition(".")[2]):
                raise InputError(
                    f"{dotted}: choose another name. This one is a parameter, a function or a word of Python."
                )
            if isinstance(one, Mapping):  # a misspelt key is the likelier cause of an error in its value
                entries(dotted, one, (*_KEYS, *_LATER_KEYS, *read.tables["obstacles"]), "")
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
