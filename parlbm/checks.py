"""Checks of single values, shared by the Python API and the case file. `key` is the name that the user knows."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from parlbm.errors import InputError, suggest


def real(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e300 < cast(float, value) < 1e300:
        raise InputError(f"{key} must be a finite number, not {value!r:.60}.")
    return float(value)


def non_negative(key: str, value: Any) -> float:
    if real(key, value) < 0:
        raise InputError(f"{key} is {value}, but cannot be negative. Give 0 or more.")
    return float(value)


def positive(key: str, value: Any) -> float:
    if real(key, value) <= 0:
        raise InputError(f"{key} is {value}, but must be greater than 0.")
    return float(value)


def optional_positive(key: str, value: Any) -> float | None:
    return None if value is None else positive(key, value)


def whole(key: str, value: Any, least: int) -> int:
    if real(key, value) < least or value != math.floor(value):
        raise InputError(f"{key} is {value}, but must be a whole number of at least {least}.")
    return int(value)


def per_axis(key: str, value: Any, dimensions: int | None = None) -> tuple[Any, ...]:
    """One value for all axes, or one for each. Without `dimensions` there are two, unless three values are given."""
    values = tuple(value) if isinstance(value, list | tuple) or np.ndim(value) else (value,)
    if len(values) == 1:
        return values * (dimensions or 2)
    if len(values) not in ((dimensions,) if dimensions else (2, 3)):
        forms = {2: "two as [x, y]", 3: "three as [x, y, z]", None: "[x, y], or [x, y, z]"}[dimensions]
        axes = f", but grid.cells makes the box {dimensions}D" if dimensions else ""
        raise InputError(f"{key} has {len(values)} entries{axes}. Give one number, or {forms}; decimals take a point.")
    return values


def choice(key: str, value: Any, known: Iterable[str]) -> str:
    """One of the known names, in any letter case."""
    name = str(value).strip().lower()
    if name not in known:
        raise InputError(f"{key}: '{value!s:.60}' is not known. {suggest(name, known)}")
    return name
