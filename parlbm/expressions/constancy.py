"""Whether an input that depends on time has stopped changing."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.expression import Input
from parlbm.expressions.following import SAMPLES
from parlbm.expressions.signal import fractions, largest
from parlbm.grid.domain import Domain

_SLACK = 0.1
"""Bounds are loose where terms in t cancel. Such slack halves with the interval, which the height of a pulse does not.
It is let pass below this share of the input's size."""
_MOST_INTERVALS = 2000
_MOST_SAMPLES = 2000


def stays(domain: Domain, given: Input, start: float, stop: float, step: float, tolerance: float) -> bool:
    """Whether it stays within the share `tolerance` of its values at `start`, until `stop`. Collective.

    A formula is bounded by interval arithmetic, which finds any pulse. A Python function is sampled, up to once in each
    `step`.
    """
    first = np.array(given.sample(start), float)
    size = domain.max([largest(np.abs(first))])[0]

    def distance(low: Array | float, high: Array | float) -> float:
        return domain.max([largest(np.fmax(high - first, first - low))])[0]

    def is_near_at(time: float) -> bool:
        values = given.sample(time)
        return distance(values, values) <= tolerance * size

    if given.expression.range_in_time(given.points, start, start) is None:
        count = int(np.clip((stop - start) / step, SAMPLES, _MOST_SAMPLES))
        return all(is_near_at(start + (stop - start) * share) for share in fractions(count)[:0:-1])

    pending = [(start, stop, 0.0)]
    for _ in range(_MOST_INTERVALS):
        if not pending:
            return True
        early, late, before_halving = pending.pop()
        width = distance(*given.expression.range_in_time(given.points, early, late) or (-math.inf, math.inf))
        if width <= tolerance * size:
            continue
        middle = (early + late) / 2
        if not (is_near_at(middle) and is_near_at(late)):
            return False
        if not width < min(0.7 * before_halving, _SLACK * size):
            pending += [(early, middle, width), (middle, late, width)]
    return False
