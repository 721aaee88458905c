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


def pair(key: str, value: Any) -> tuple[Any, Any]:
    """One value for both directions, or one for each."""
    if not isinstance(value, list | tuple | np.ndarray):
        return value, value
    if len(value) not in (1, 2):
        raise InputError(f"{key} has {len(value)} entries. Give one number, or two as [x, y]; decimals take a point.")
    return value[0], value[-1]


def choice(key: str, value: Any, known: Iterable[str]) -> str:
    """One of the known names, in any letter case."""
    name = str(value).strip().lower()
    if name not in known:
        raise InputError(f"{key}: '{value!s:.60}' is not known. {suggest(name, known)}")
    return name
