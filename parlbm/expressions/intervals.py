"""Interval arithmetic: what an operation can give when each operand lies between two arrays.

The bounds hold up to rounding. They are NaN where the operation is nowhere defined.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Bounds = tuple[Any, Any]

_DOMAINS = {"arcsin": (-1, 1), "arccos": (-1, 1), "arctanh": (-1, 1), "arccosh": (1, np.inf)} | dict.fromkeys(
    ("sqrt", "log", "log2", "log10"), (0, np.inf)
)
_EVEN = ("abs", "cosh", "sech")
_CRESTS = {"sin": np.pi / 2, "cos": 0.0}
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
STEPS = (*COMPARISONS, "logical_and", "logical_or", "logical_not", "sign", "floor", "ceil")
"""Constant between their jumps."""
PIECEWISE = (*STEPS, "abs", "minimum", "maximum", "mod", "where", "arctan2")


def _hull(*values: Any) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unless(condition: Any, instead: Bounds, usual: Bounds) -> Bounds:
    return np.where(condition, instead[0], usual[0]), np.where(condition, instead[1], usual[1])


def _holds_zero(a: Bounds) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _holds_multiple(a: Bounds, offset: float, period: float) -> Any:
    return np.floor((a[1] - offset) / period) >= np.ceil((a[0] - offset) / period)


def _size(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def truth(a: Bounds) -> Bounds:
    """Whether it is surely true, and whether it may be."""
    return np.logical_not(_holds_zero(a)), np.logical_or(a[0] != 0, a[1] != 0)


def _corners(function: Callable[..., Any], a: Bounds, b: Bounds) -> Bounds:
    """For a function that is monotonic in each operand."""
    return _hull(*(function(p, q) for p in a[: 1 + (a[0] is not a[1])] for q in b[: 1 + (b[0] is not b[1])]))


def _power(a: Bounds, b: Bounds) -> Bounds:
    whole = (b[0] == b[1]) & (b[0] == np.floor(b[0]))
    low = np.where(whole | (a[1] < 0), a[0], np.maximum(a[0], 0))
    at_zero = np.where(_holds_zero(a), np.power(0.0, b[0]), np.nan)
    pole = _holds_zero(a) & (low < 0) & (b[0] < 0) & (np.mod(b[0], 2) == 1)
    return _unless(pole, (-np.inf, np.inf), _hull(*_corners(np.power, (low, a[1]), b), at_zero))


def _wraps(a: Bounds, b: Bounds) -> Any:
    low, high = _corners(np.floor_divide, a, b)
    return (low != high) | _holds_zero(b)


def _crosses_cut(y: Bounds, x: Bounds) -> Any:
    return _holds_zero(y) & (((y[0] < y[1]) & (x[0] <= 0)) | ((x[0] < x[1]) & _holds_zero(x)))


def bound(name: str, function: Callable[..., Any], *operands: Bounds) -> Bounds:
    """`function` is the operation called `name`, on plain arrays."""
    low, high = _bound(name, function, operands[0], operands[-1], operands)
    return np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)


def _bound(name: str, function: Callable[..., Any], a: Bounds, b: Bounds, operands: tuple[Bounds, ...]) -> Bounds:
    match name:
        case "sin" | "cos":
            low, high = _hull(*map(function, a))
            crest, trough = (_holds_multiple(a, _CRESTS[name] + shift, 2 * np.pi) for shift in (0, np.pi))
            return np.where(trough, -1, low), np.where(crest, 1, high)
        case "tan":
            return _unless(_holds_multiple(a, np.pi / 2, np.pi), (-np.inf, np.inf), _hull(*map(function, a)))
        case "j0" | "j1":  # their second derivatives are at most 1/2, so they stay this close to a chord
            (low, high), bow = _hull(*map(function, a)), (a[1] - a[0]) ** 2 / 16
            return np.fmax(low - bow, -1), np.fmin(high + bow, 1)
        case "divide":
            return _unless(_holds_zero(b) & (b[0] < b[1]), (-np.inf, np.inf), _corners(function, a, b))
        case "power":
            return _power(a, b)
        case "hypot":
            return _corners(function, _size(a), _size(b))
        case "mod":
            return _unless(_wraps(a, b), _hull(0.0, *b), _corners(function, a, b))
        case "arctan2":
            return _unless(_crosses_cut(a, b), (-np.pi, np.pi), _corners(function, a, b))
        case "equal" | "not_equal":
            return _hull(*map(function, _size((a[0] - b[1], a[1] - b[0])), (0, 0)))
        case "logical_and" | "logical_or" | "logical_not":
            return _hull(*map(function, *map(truth, operands)))
        case "where":
            surely, maybe = truth(a)
            return _unless(surely, operands[1], _unless(maybe, _hull(*operands[1], *b), b))
    if len(operands) == 2:
        return _corners(function, a, b)
    if name in _DOMAINS:
        first, last = _DOMAINS[name]
        a = _unless((a[1] < first) | (a[0] > last), a, (np.maximum(a[0], first), np.minimum(a[1], last)))
    return _hull(*map(function, _size(a) if name in _EVEN else a))


def may_switch(name: str, result: Bounds, *operands: Bounds) -> Any:
    """Where the operation itself may jump or have a corner. That of `where` is its test's."""
    a, b = operands[0], operands[-1]
    match name:
        case "abs":
            return (a[0] < 0) & (a[1] > 0)
        case "minimum" | "maximum":
            return (a[0] < b[1]) & (b[0] < a[1])
        case "mod":
            return _wraps(a, b)
        case "arctan2":
            return _crosses_cut(a, b)
        case "where":
            return np.not_equal(*truth(a))
    return result[0] < result[1] if name in STEPS else False
