"""The [obstacles] table, checked."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parlbm import compatibility
from parlbm.errors import InputError, ParlbmWarning, cause
from parlbm.expressions.python import as_expression
from parlbm.expressions.values import Values
from parlbm.features.protocol import Feature, Problem, Resumed, Settings
from parlbm.geometry.bodies import Body, LevelSet
from parlbm.names import entries, named

if TYPE_CHECKING:
    from parlbm.features.flow import Flow


class ObstacleSettings(Settings):
    table = "obstacles"

    def __init__(self, problem: Problem, given: Any) -> None:
        self._entries: dict[str, Any] = {}
        self._shapes = {name: self._shape(name, one) for name, one in named("obstacles", given, "[obstacles.disc]")}
        problem.bodies += self._shapes
        if self._shapes:
            problem.traits[compatibility.OBSTACLES] = None
            problem.fields.append("solid")

    def _shape(self, name: str, given: Any) -> Any:
        """A body, or the path or the array of a mask."""
        key = f"obstacles.{name}"
        table = entries(key, given, ("level", "file"), 'level = "hypot(x - 1, y - 1) - 0.2"')
        level, file = table.get("level"), table.get("file")
        if (level is None) == (file is None):
            raise InputError(f"{key} needs either a level, which is negative inside, or a file.")
        if isinstance(level, Body):
            self._entries[name] = {"level": "a function"}
            return level
        if file is None:
            level = as_expression(f"{key}.level", level)
            self._entries[name] = {"level": level.text}
            return LevelSet(level)
        if not isinstance(file, str | os.PathLike | np.ndarray):
            raise InputError(f"{key}.file must be a path, or a boolean array.")
        self._entries[name] = {"file": "an array" if isinstance(file, np.ndarray) else os.path.abspath(file)}
        return file

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        def path(dotted: str, value: Any) -> Any:
            return read.path(dotted, value) if _last(dotted) == "file" else value

        def level(dotted: str, value: Any) -> Any:
            return read.parsed(dotted, value, read.space) if _last(dotted) == "level" else value

        table |= read.each("obstacles", table, lambda key, one: read.each(key, one, path))  # they then hold anywhere
        return [read.each("obstacles", table, lambda key, one: read.each(key, one, level))]

    def entries(self) -> dict[str, Any]:
        return self._entries

    def build(self, flow: Flow) -> list[Feature]:
        from parlbm.features.obstacles.feature import Obstacles

        return [Obstacles(flow, self._shapes)] if self._shapes else []

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        """A file may have moved, and a script's function cannot be compared."""
        is_same = len(path) == 2 and old and new and (path[1] == "file" or by_script)
        return Resumed.SAME if is_same else Resumed.REFUSED

    @classmethod
    def from_checkpoint(cls, checkpoint: Path, *arguments: Any) -> Sequence[Any]:
        return [{name: _resumed(checkpoint, name, table) for name, table in arguments[0].items()}]


def _resumed(checkpoint: Path, name: str, table: Mapping[str, Any]) -> Mapping[str, Any]:
    """An obstacle with the checkpoint's mask in place of its file. A file that is still there must agree with that."""
    from parlbm.geometry.pictures import read_mask  # spares other runs the import of h5py
    from parlbm.reading import open_hdf5

    file = next((value for key, value in table.items() if _last(key) == "file"), None)
    with open_hdf5(checkpoint) as stored:
        if file is None or f"masks/{name}" not in stored:
            return table
        mask = stored["masks"][name][:]
    label = f"obstacles.{name}.file: '{file}'"
    if not os.path.exists(file):
        message = f"{label} is not there, so the run goes on with the picture that it began with, from its checkpoint."
        warnings.warn(message, ParlbmWarning, stacklevel=2)
        return {"file": checkpoint}
    try:
        is_same = np.array_equal(read_mask(label, Path(file), name, mask.ndim), mask)
        problem = f"{label} is not the picture that the run began with"
    except (OSError, ValueError) as error:
        is_same, problem = False, cause(error) if isinstance(error, InputError) else f"{label}: {cause(error)}"
    if not is_same:
        raise InputError(
            f"Cannot resume the run in '{checkpoint.parent}': {problem.rstrip('.')}. To go on with the old picture, "
            "restore it or move this file away. For a new one, start a run in another directory; initial.file can "
            "seed it from a snapshot."
        )
    return {"file": checkpoint}


def _last(dotted: str) -> str:
    return dotted.rpartition(".")[2].strip().lower()
