"""The [obstacles] table, checked."""

from __future__ import annotations

import os
import pathlib
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from parlbm import checks, compatibility
from parlbm.errors import InputError, ParlbmWarning, cause
from parlbm.expressions.python import Data, as_expression
from parlbm.expressions.values import Values
from parlbm.features.obstacles.path import KEYS as MOTION
from parlbm.features.obstacles.path import Path
from parlbm.features.protocol import Feature, Problem, Resumed, Settings
from parlbm.geometry.bodies import Body, LevelSet
from parlbm.geometry.files import FACETS, SCAN_KEYS, ShapeFile
from parlbm.names import entries, named

if TYPE_CHECKING:
    from parlbm.features.flow import Flow


class ObstacleSettings(Settings):
    table = "obstacles"

    def __init__(self, problem: Problem, given: Any) -> None:
        self._entries: dict[str, Any] = {}
        self._paths: dict[str, Path] = {}
        self._shapes = {
            name: self._shape(name, one, problem.grid.dimensions)
            for name, one in named("obstacles", given, "[obstacles.disc]")
        }
        problem.bodies += self._shapes
        if self._shapes:
            problem.traits[compatibility.OBSTACLES] = None
            problem.fields.append("solid")

    def _shape(self, name: str, given: Any, dimensions: int) -> Body | ShapeFile:
        key = f"obstacles.{name}"
        table = entries(
            key, given, ("level", "file", "scale", *SCAN_KEYS, *MOTION), 'level = "hypot(x - 1, y - 1) - 0.2"'
        )
        table = {key: value for key, value in table.items() if value is not None}
        level, file, self._entries[name] = table.get("level"), table.get("file"), (written := dict[str, Any]())
        if (level is None) == (file is None):
            raise InputError(f"{key} needs either a level, which is negative inside, or a file.")
        if table.keys() & MOTION:
            self._paths[name] = Path(key, table, dimensions)
        if file is None:
            for option in table.keys() & SCAN_KEYS:
                raise InputError(f"{key}.{option} goes with a file, and not with a level.")
            if "scale" in table:
                raise InputError(f"{key}.scale goes with an STL file. Write a level in the box's own units.")
            if isinstance(level, Body):
                written["level"] = "a function"
                return level
            if isinstance(level := as_expression(f"{key}.level", level), Data) and name in self._paths:
                raise InputError(f"{key}.level is an array, which stays fixed and fills the box. Give a function.")
            written["level"] = level.text
            return LevelSet(level)
        if not isinstance(file, str | os.PathLike | np.ndarray):
            raise InputError(f"{key}.file must be a path, or a boolean array.")
        written["file"] = "an array" if isinstance(file, np.ndarray) else os.path.abspath(file)
        if scale := checks.optional_positive(f"{key}.scale", table.get("scale")):
            written["scale"] = scale
        options = {option: table[option] for option in SCAN_KEYS if option in table}
        written |= {k: np.asarray(x).tolist() if k != "dtype" else str(x) for k, x in options.items()}
        return ShapeFile(name, file, scale, options)

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        def path(dotted: str, value: Any) -> Any:
            return read.path(dotted, value) if _last(dotted) == "file" else value

        def parsed(dotted: str, value: Any) -> Any:
            match _last(dotted):
                case "level":
                    return read.parsed(dotted, value, read.space)
                case "position" if isinstance(value, list | tuple):
                    return [read.timed(dotted, part) for part in value]
                case "angle":
                    return read.timed(dotted, value)
                case "scale" | "shape" | "axis" | "density" | "gravity":
                    return read.number(dotted, value)
                case "stiffness" | "damping" if isinstance(value, Mapping):
                    return read.each(dotted, value, read.number)
            return value

        table |= read.each("obstacles", table, lambda key, one: read.each(key, one, path))  # they then hold anywhere
        return [read.each("obstacles", table, lambda key, one: read.each(key, one, parsed))]

    def entries(self) -> dict[str, Any]:
        paths = {name: path.entries() for name, path in self._paths.items()}
        return {name: paths.get(name, {}) | shape for name, shape in self._entries.items()}

    def build(self, flow: Flow) -> list[Feature]:
        from parlbm.features.obstacles.feature import Obstacles

        return [Obstacles(flow, self._shapes, self._paths)] if self._shapes else []

    @classmethod
    def upgrade(cls, tables: dict[str, Any]) -> None:
        """Before format 4, a body force gave a free body no weight."""
        for table in tables.get(cls.table, {}).values():
            if isinstance(table, dict) and "density" in table:
                table.setdefault("gravity", 0)

    def keep_defaults(self, stored: Mapping[str, Any]) -> bool:
        weightless = [
            path.joint
            for name, path in self._paths.items()
            if path.joint and path.joint.gravity is None and stored.get(name, {}).get("gravity") == 0
        ]
        for joint in weightless:
            joint.set_gravity(0)
        return bool(weightless)

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        """A file may have moved, and a script's function cannot be compared."""
        is_same = (
            len(path) == 2
            and old
            and new
            and (path[1] == "file" or (by_script and (path[1] == "level" or "a function" in f"{old}{new}")))
        )
        return Resumed.SAME if is_same else Resumed.REFUSED

    @classmethod
    def from_checkpoint(cls, checkpoint: pathlib.Path, *arguments: Any) -> Sequence[Any]:
        return [{name: _resumed(checkpoint, name, table) for name, table in arguments[0].items()}]


def _resumed(checkpoint: pathlib.Path, name: str, table: Mapping[str, Any]) -> Mapping[str, Any]:
    """An obstacle with the checkpoint in place of its file. A file that is still there must agree with that."""
    from parlbm.reading import open_hdf5

    key = next((key for key in table if _last(key) == "file"), None)
    with open_hdf5(checkpoint) as stored:
        if key is None or not any(f"masks/{name}{ending}" in stored for ending in ("", FACETS)):
            return table
        dimensions = 2 + ("u3" in stored)
    options = {_last(option): value for option, value in table.items() if _last(option) in SCAN_KEYS}
    file, table = ShapeFile(name, table[key], options=options), {**table, key: checkpoint}
    kept = ShapeFile(name, checkpoint).read(dimensions)
    what = "picture" if kept.dtype == bool else "shape"
    if not os.path.exists(file.source):
        message = (
            f"{file.label} is not there, so the run goes on with the {what} that it began with, from its checkpoint."
        )
        warnings.warn(message, ParlbmWarning, stacklevel=2)
        return table
    try:
        is_same = np.array_equal(file.read(dimensions), kept)
        problem = f"{file.label} is not the {what} that the run began with"
    except (OSError, ValueError) as error:
        is_same, problem = False, cause(error) if isinstance(error, InputError) else f"{file.label}: {cause(error)}"
    if not is_same:
        raise InputError(
            f"Cannot resume the run in '{checkpoint.parent}': {problem.rstrip('.')}. To go on with the old {what}, "
            "restore it or move this file away. For a new one, start a run in another directory; initial.file can "
            "seed it from a snapshot."
        )
    return table


def _last(dotted: str) -> str:
    return dotted.rpartition(".")[2].strip().lower()
