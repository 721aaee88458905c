"""What can be learnt on one patch about an input over an interval of time. Nothing here communicates."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from parlbm.arrays import Array

PIECES = 4
"""An interval is sampled at the ends of at least this many pieces."""
_IRREGULAR = (5**0.5 - 1) / 2
"""Multiples of this, modulo 1, fall in step with no periodic input."""


class Statistic:
    """The columns in which a signal sums up an interval of time. Each is the largest over the points."""

    CHANGE, SIZE, SLOPE, CURVE, MISFIT = range(5)
    SHAPE = slice(5)
    """The samples' range and size; the coefficients of a parabola through three of them, and the others' distance."""
    HIDDEN = 5
    """How far the bounds reach beyond the samples."""
    USED = 6
    """0 in a branch that is not taken."""
    WIDTHS = slice(7, 7 + PIECES)
    """Between the bounds, on each piece."""
    COLUMNS = 7 + PIECES


class Signal(Protocol):
    """An input at fixed points, as a function of time."""

    parents: list[int]
    """For each of its parts, the earlier one that contains it, or −1."""
    piecewise: bool
    """Whether it has jumps or corners that `may_switch` can find."""

    def look(self, start: float, stop: float, spacing: float) -> Array:
        """A row of `Statistic` for each part. A signal without bounds is sampled at least every `spacing`."""

    def may_switch(self, start: float, stop: float, ignored: Mapping[int, Any]) -> bool:
        """False if there is no jump or corner in the interval, other than at the `ignored` points of each part."""

    def undecided(self, start: float, stop: float) -> dict[int, Any]:
        """The points at which each part may have one."""


def fractions(pieces: int) -> Array:
    """From 0 to 1, at most 1.25/pieces apart."""
    k = np.arange(pieces)
    return np.append((k + 0.25 * (k * _IRREGULAR % 1)) / pieces, 1.0)


def largest(values: Any) -> float:
    """Of those that are numbers: a force that is not is reported when a step meets it."""
    return float(np.fmax.reduce(values, axis=None, initial=0.0))


def shape_of(shares: Array, value: Callable[[int], Any]) -> list[float]:
    """`Statistic.SHAPE`, from the value at each of the `shares` of an interval. It holds only a few at a time."""
    middle = len(shares) // 2
    first, centre, last = value(0), value(middle), value(len(shares) - 1)
    curve = (last - first - (centre - first) / shares[middle]) / (1 - shares[middle])
    slope = last - first - curve
    low, high, misfit = np.fmin(np.fmin(first, centre), last), np.fmax(np.fmax(first, centre), last), 0.0
    for k in range(1, len(shares) - 1):
        if k != middle:
            sample = value(k)
            low, high = np.fmin(low, sample), np.fmax(high, sample)
            misfit = np.fmax(misfit, abs(sample - first - shares[k] * (slope + shares[k] * curve)))
    return list(map(largest, (high - low, np.fmax(high, -low), abs(slope), abs(curve), misfit)))


class BlackBox:
    """A function of time that can only be called."""

    piecewise = False

    def __init__(self, function: Callable[[float], Array]) -> None:
        self._function, self.parents = function, [-1]

    def _value(self, time: float) -> Array:
        return np.array(self._function(time), dtype=np.float64)  # a copy: the function may reuse its array

    def look(self, start: float, stop: float, spacing: float) -> Array:
        row, shares = np.zeros(Statistic.COLUMNS), fractions(max(PIECES, math.ceil(1.25 * (stop - start) / spacing)))
        with np.errstate(all="ignore"):
            row[Statistic.SHAPE] = shape_of(
                shares, lambda k: self._value(min(start + (stop - start) * shares[k], stop))
            )
        row[Statistic.USED], row[Statistic.WIDTHS] = 1, row[Statistic.CHANGE]
        return row[None]

    def is_random(self, time: float) -> bool:
        one, other = self._value(time), self._value(time)
        with np.errstate(all="ignore"):
            return largest(abs(one - other)) > 1e-10 * largest(abs(one))

    def may_switch(self, start: float, stop: float, ignored: Mapping[int, Any]) -> bool:
        return False

    def undecided(self, start: float, stop: float) -> dict[int, Any]:
        return {}
