"""The values of a case file's keys: numbers, expressions, flags and paths."""

import keyword
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from parlbm import checks, limits
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.parser import CONSTANTS, FUNCTIONS, Parsed
from parlbm.grid.box import Grid
from parlbm.lattice import LATTICES
from parlbm.model import Model

Tables = dict[str, dict[str, Any]]
_DEEPEST_DEFINITION = 50
_SETTINGS = {
    "Lx": "grid.length",
    "Ly": "grid.length",
    "Lz": "grid.length",
    "epsilon": "model.epsilon",
    "tau": "model.tau",
    "nu": "model.viscosity",
}


class Values:
    """Reads the values in a case's tables. Expressions may use the parameters, in any order, and Lx, Ly, epsilon,
    tau and nu; in 3D also Lz. A path starts from `folder`, unless its key is among those `overridden`."""

    def __init__(self, tables: Tables, folder: Path, overridden: Collection[str]) -> None:
        if len(tables["parameters"]) > limits.MOST_PARAMETERS:
            raise InputError(f"[parameters] has more than the limit of {limits.MOST_PARAMETERS} names.")
        limits.check_structure("The case", tables)
        self.tables, self._folder, self._overridden = tables, folder, overridden
        self._cells = _cells(tables["grid"]["cells"])
        self.dimensions = len(self._cells)
        self.space = AXES[: self.dimensions]
        self.fields = (*LATTICES[self.dimensions].velocity, *tables["scalars"])
        """Those that a force or a source may use."""
        self._settings = {name: key for name, key in _SETTINGS.items() if name != "Lz" or self.dimensions == 3}
        if self.dimensions == 3 and "z" in tables["parameters"]:
            raise InputError("parameters.z: choose another name. In 3D, z is a coordinate.")
        self._names = {*self._settings, *tables["parameters"]}
        self._known: dict[str, float] = {}
        self._pending: list[str] = []
        self.used: set[str] = set()

    def constant(self, name: str) -> float:
        if name in self._pending:
            chain = " → ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"{name} is defined by itself ({chain}). Give one of these a number.")
        if len(self._pending) > _DEEPEST_DEFINITION:
            raise InputError(
                f"parameters.{name}: definitions build on each other more than {_DEEPEST_DEFINITION} deep."
            )
        if name not in self._known:
            self._pending.append(name)
            self._known[name] = self._define(name)
            self._pending.pop()
        return self._known[name]

    def _define(self, name: str) -> float:
        if name in self.tables["parameters"]:
            return checks.real(f"parameters.{name}", self.number(f"parameters.{name}", self.tables["parameters"][name]))
        return self._setting(name)

    def _setting(self, name: str) -> float:
        if name in ("Lx", "Ly", "Lz"):
            sides = checks.per_axis("grid.length", self.tables["grid"].get("length", 2 * math.pi), self.dimensions)
            return checks.real("grid.length", self.number("grid.length", sides[AXES.index(name[1])]))
        keys = ("epsilon",) if name == "epsilon" else ("tau", "viscosity")
        return float(getattr(self.model(*keys), "viscosity" if name == "nu" else name))

    def check_shadows(self) -> None:
        """A parameter named nu looks as if it set the viscosity, so it must agree with it."""
        for name, key in self._settings.items():
            if name in self.tables["parameters"] and not math.isclose(self.constant(name), self._setting(name)):
                raise InputError(
                    f"parameters.{name} is {self.constant(name):g}, but {key} is {self._setting(name):g}: a parameter "
                    f'sets nothing by itself. Use "{name}" in {key}, or give the parameter another name.'
                )

    def _use(self, name: str) -> float:
        self.used.add(name)
        return self.constant(name)

    def number(self, key: str, value: Any, depth: int = 0) -> Any:
        """Constant expressions evaluated, also in lists. Whatever else is there is left for its user to refuse."""
        if isinstance(value, list | tuple) and depth < 2:
            return [self.number(key, item, depth + 1) for item in value]
        if not isinstance(value, str):
            return value
        limits.check_words(key, value)
        if not math.isfinite(result := float(Parsed(key, value, (), self._names, self._use)())):
            raise InputError(f"{key} = {value!r:.70} is {result}, but must be finite.")
        return result

    def numbers(self, table: str, *keys: str) -> dict[str, Any]:
        entries = self.tables[table]
        return {key: self.number(f"{table}.{key}", entries[key]) for key in keys if key in entries}

    def parsed(self, dotted: str, value: Any, variables: str, fields: Iterable[str] = ()) -> Parsed:
        if isinstance(value, numbers.Real):
            value = repr(checks.real(dotted, value))
        if not isinstance(value, str):
            raise InputError(f'{dotted} must be an expression in quotes, such as "sin(x)", not {value!r:.60}.')
        limits.check_words(dotted, value)
        return Parsed(dotted, value, tuple(variables), self._names, self._use, fields)

    def timed(self, dotted: str, value: Any, fields: Iterable[str] = ()) -> Parsed:
        """An expression in the coordinates and t."""
        return self.parsed(dotted, value, f"{self.space}t", fields)

    def path(self, dotted: str, value: Any) -> str:
        return str(path(dotted, value, Path() if dotted.rpartition(".")[0] in self._overridden else self._folder))

    def is_setting(self, name: str) -> bool:
        return name in self._settings

    def is_taken(self, name: str) -> bool:
        """Whether an expression has another meaning for this name."""
        return name in (*self._names, *CONSTANTS) or name.lower() in FUNCTIONS or keyword.iskeyword(name)

    def check_components(self, table: str, names: Collection[str]) -> None:
        """Refuse those of the other number of dimensions."""
        for key in self.tables[table]:
            if key.startswith(("u", "f", "vorticity")) and key not in (*names, "file"):
                raise InputError(
                    f"{table}.{key} is given, but grid.cells makes the box {self.dimensions}D, where "
                    f"[{table}] takes {', '.join(names)}. Three numbers in grid.cells make it 3D."
                )

    def each(self, dotted: str, table: Any, read: Callable[[str, Any], Any]) -> Any:
        """`read` applied to the values of a table. Anything else is left for its user to refuse."""
        return (
            {key: read(f"{dotted}.{key}", value) for key, value in table.items()}
            if isinstance(table, Mapping)
            else table
        )

    def model(self, *keys: str) -> Model:
        given = {key: value for key, value in self.tables["model"].items() if key in keys}
        for key, value in given.items():
            if key == "extra_viscosity":
                given[key] = self.timed(f"model.{key}", value, (*self.tables["scalars"], "strain"))
            elif key == "eddy_viscosity":
                given[key] = self.each(
                    f"model.{key}", value, lambda k, x: x if k.lower().endswith(".model") else self.number(k, x)
                )
            else:
                given[key] = self.number(f"model.{key}", value)
        return Model(**given).in_dimensions(self.dimensions)

    def grid(self) -> Grid:
        if isinstance(length := self.tables["grid"].get("length"), str) and "×" in length:
            raise InputError(
                f"grid.length = {length!r:.70} is ambiguous. Write two sides as [Lx, Ly], a product with *."
            )
        stretch = self.each("grid.stretch", self.tables["grid"].get("stretch"), self._stretch)
        return Grid(self.number("grid.cells", self._cells), **self.numbers("grid", "length", "origin"), stretch=stretch)

    def _stretch(self, dotted: str, value: Any) -> Any:
        """Text is a map if it uses s, and else a strength."""
        if isinstance(value, str):
            limits.check_words(dotted, value)
            if not (given := Parsed(dotted, value, ("s",), self._names - {"s"}, self._use)).is_uniform:
                return given
        return self.each(dotted, value, self.number) if isinstance(value, Mapping) else self.number(dotted, value)


def _cells(value: Any) -> tuple[Any, ...]:
    """An entry for each axis, also from "48x32" or "64 × 64 × 32"."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d+(\s*[x×]\s*\d+){1,2}\s*", value):
        value = [int(count[:18]) for count in re.findall(r"\d+", value)]
    return checks.per_axis("grid.cells", value)


def flag(key: str, value: Any) -> bool:
    words = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
    if str(value).strip().lower() not in words:
        raise InputError(f"{key} must be true or false, not {value!r:.60}.")
    return words[str(value).strip().lower()]


def path(key: str, value: Any, base: Path) -> Path:
    if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike) or not (text := str(value).strip()):
        raise InputError(f"{key} must be a path in quotes, not {value!r:.60}.")
    if re.search("[\0-\x1f]", text):
        raise InputError(f"{key} = {text!r:.70}: a backslash in double quotes starts an escape. Use / in paths.")
    if "\\" in text and not os.path.exists(base / text):
        text = text.replace("\\", "/")
    return (base / os.path.expanduser(text)).absolute()
