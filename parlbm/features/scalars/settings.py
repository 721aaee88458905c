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
from parlbm.features.boundaries.kinds import Outflow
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
VALUE = "value"
GRADIENT = "gradient"
INFLUX = "influx"
ENTERING = "entering"
INITIAL = "initial"
"""On a side: what enters has the value that the scalar had there at the start."""
THIN_LAYER = "thin layer"
"""A value on a wall, where a drift across that wall makes a layer which is thinner than a cell."""
BY_GRADIENT = (ENTERING, INITIAL, THIN_LAYER)
"""The values on a side that act through the gradient which they make there."""
INSULATED = "insulated"
CONDUCTING = "conducting"
_WORDS = (INSULATED, CONDUCTING, INITIAL)
_AUTOMATIC, _NONE = "auto", "none"
_NO_GRADIENT = {GRADIENT: "0.0"}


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
        if self.kind in _WORDS:
            return self.kind
        return self.given.text if self.kind in (VALUE, THIN_LAYER) else {self.kind: self.given.text}


class Scalar:
    """One [scalars.NAME], with its conditions on `sides` and `obstacles`."""

    def __init__(self, key: str, given: Any, grid: Grid, obstacles: Collection[str]) -> None:
        table = entries(key, given, (*_KEYS, *_LATER_KEYS, *obstacles), 'initial = "0", diffusivity = 0.01')
        self.initial, self.source = (as_expression(f"{key}.{k}", table.get(k, 0.0)) for k in ("initial", "source"))
        self.diffusivity = checks.non_negative(f"{key}.diffusivity", table.get("diffusivity", 0.0))
        self._left_out = {*obstacles, "bounds"} - table.keys()
        """The keys whose defaults a resumed run takes from its record."""
        self.obstacles = {
            name: Condition.checked(
                f"{key}.{name}", table.pop(name, INSULATED), (VALUE, INFLUX), (INSULATED, CONDUCTING)
            )
            for name in obstacles
        }
        drift = table.get("drift", [0] * grid.dimensions)
        if np.shape(drift) != (grid.dimensions,):
            raise InputError(f"{key}.drift must be a velocity of {grid.dimensions} numbers, such as [0, -0.1].")
        self.drift = [checks.real(f"{key}.drift", speed) for speed in drift]
        self.sides: dict[Wall, Condition] = {}
        for name in filter(table.__contains__, SIDE_KEYS):  # a side follows its axis, and so takes precedence
            if not (*grid.bounded, False)[axis := AXES.index(name[0])]:
                why = "it is 2D" if axis == grid.dimensions else f"{name[0]} is periodic, unless [boundaries] names it"
                raise InputError(f"{key}.{name} is given, but the box has no such side: {why}.")
            condition = Condition.checked(
                f"{key}.{name}", table[name], (VALUE, GRADIENT, INFLUX, ENTERING), (INSULATED, INITIAL)
            )
            for wall in ((axis, side) for side in (0, 1) if name in (AXES[axis], side_name(axis, side))):
                self.sides[wall] = self._on_side(condition, grid, wall)
        for wall, side in sides_of(grid).items():
            if side.is_open and side.name != Outflow.name and wall not in self.sides:
                self._left_out.add(side_name(*wall))
                self.sides[wall] = Condition(INITIAL, Constant(f"{key}.{side_name(*wall)}", 0))
        bounds = table.get("bounds", _AUTOMATIC)
        self.has_automatic_bounds = isinstance(bounds, str) and bounds.strip().lower() == _AUTOMATIC
        self.bounds = _bounds(f"{key}.bounds", bounds)
        """Those that the user gave."""

    def _on_side(self, condition: Condition, grid: Grid, wall: Wall) -> Condition:
        side = sides_of(grid)[wall]
        key = condition.given.key
        if condition.kind == INFLUX and side.is_open:
            raise InputError(f"{key}: an influx comes from a wall. Fluid crosses that side: give {{ entering = … }}.")
        if condition.kind == INITIAL and not side.is_open:
            raise InputError(f'{key} = "{INITIAL}" is for a side where fluid enters. Give this wall a value.')
        if condition.kind == VALUE and side.is_open and not side.velocity:
            return condition._replace(kind=ENTERING)
        width = np.diff(grid.axes[wall[0]].faces)[-wall[1]]
        if condition.kind == VALUE and not side.is_open and abs(self.drift[wall[0]]) * width > 2 * self.diffusivity > 0:
            return condition._replace(kind=THIN_LAYER)
        return condition._replace(kind=GRADIENT) if condition.kind == INSULATED else condition

    def on_sides(self, *kinds: str) -> dict[Wall, Expression]:
        return {wall: condition.given for wall, condition in sorted(self.sides.items()) if condition.kind in kinds}

    def on_obstacles(self, *kinds: str, among: Collection[str] | None = None) -> dict[str, Expression]:
        named = ((name, c) for name, c in self.obstacles.items() if among is None or name in among)
        return {name: condition.given for name, condition in named if condition.kind in kinds}

    def is_sloped(self, wall: Wall) -> bool:
        """Whether its condition on that side may give it a gradient other than 0, without fixing its value."""
        kind, given = self.sides.get(wall, (VALUE, None))
        return kind != VALUE and not (kind == GRADIENT and given and given.is_zero)

    @property
    def has_flux(self) -> bool:
        """Whether a side or an obstacle gives it a gradient or an influx other than 0."""
        fluxes = (*self.on_sides(GRADIENT, INFLUX).values(), *self.on_obstacles(INFLUX).values())
        return not all(flux.is_zero for flux in fluxes)

    def keep_defaults(self, stored: Mapping[str, Any]) -> bool:
        """Where the user gave nothing, take a default of earlier formats from the `stored` table. True if it did."""
        before = self.entries()
        if "bounds" in self._left_out and stored.get("bounds") == _NONE:
            self.has_automatic_bounds = False
        for name in self._left_out & self.obstacles.keys():
            if stored.get(name) == CONDUCTING:
                self.obstacles[name] = self.obstacles[name]._replace(kind=CONDUCTING)
        for wall, condition in self.sides.items():
            if side_name(*wall) in self._left_out and stored.get(side_name(*wall)) == _NO_GRADIENT:
                self.sides[wall] = condition._replace(kind=GRADIENT)
        return self.entries() != before

    def entries(self) -> dict[str, Any]:
        table: dict[str, Any] = {"initial": self.initial.text, "diffusivity": self.diffusivity}
        table["source"] = "0" if self.source.is_zero else self.source.text
        table["bounds"] = list(self.bounds) if self.bounds else _AUTOMATIC if self.has_automatic_bounds else _NONE
        if any(self.drift):
            table["drift"] = self.drift
        table |= {side_name(*wall): condition.entry() for wall, condition in self.sides.items()}
        return table | {name: condition.entry() for name, condition in self.obstacles.items()}


def _is_infinite(bound: Any) -> bool:
    return str(bound).strip().lower().replace("−", "-").lstrip("+-") in ("inf", "infinity", "∞")


def _bounds(key: str, given: Any) -> tuple[float, float] | None:
    if isinstance(given, str) and given.strip().lower() in (_AUTOMATIC, _NONE):
        return None
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(
            f'{key} must be the least and the greatest value, such as [0, 1] or [0, "inf"]; or "auto", or "none".'
        )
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
                if isinstance(given, str) and given.strip().lower() in _WORDS and not read.is_taken(given):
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
    def upgrade(cls, tables: dict[str, Any]) -> None:
        """Before format 4, a scalar had no bounds, passed through obstacles, and had no gradient where fluid enters."""
        for table in (table for table in tables.get(cls.table, {}).values() if isinstance(table, dict)):
            for name in tables.get("obstacles", {}):
                table.setdefault(name, CONDUCTING)
            table.setdefault("bounds", _NONE)
            for name, side in tables.get("boundaries", {}).items():
                if name[:1] not in tuple(AXES) or name[:1] in table:
                    continue
                normal = f"u{AXES.index(name[0]) + 1}"
                if side == "open" or (isinstance(side, dict) and side.keys() & {normal, "pressure"}):
                    table.setdefault(name, dict(_NO_GRADIENT))
                elif side == Outflow.name and isinstance(table.get(name), str):
                    table[name] = {ENTERING: table[name]}

    def keep_defaults(self, stored: Mapping[str, Any]) -> bool:
        kept = [scalar.keep_defaults(stored.get(name, {})) for name, scalar in self._scalars.items()]
        return any(kept)

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        if path[1:] == ("initial",) and by_script:  # a script's function cannot be compared
            return Resumed.SAME
        return Resumed.REFUSED if path[1:] in ((), ("initial",), ("diffusivity",)) else Resumed.CHANGED
