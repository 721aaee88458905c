"""Checking a step against its own result, for a force or a source that is not linear in the fields.

The step was chosen from the slopes at its start. It is unsound if the term has since changed by much more than those
explain, or if a field has jumped over a pole of the term, or over 0 where the term would have stopped it.
"""

from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.terms import Term


class StepCheck:
    """For the term that drives the field `name`, on one patch. Each method takes the time, and then the term's values
    and those of its fields. None communicates."""

    def __init__(self, name: str, term: Term) -> None:
        self._name, self._term = name, term
        self.slopes: Mapping[str, float] = {}
        """The largest along each field, at the start of the step."""
        self.surprise = 0.0
        """The largest change of the term in this step that the slopes do not explain."""
        self.has_jumped = False

    def begin(self, time: float, values: Array, *fields: Array) -> None:
        self._time, self._values, self.surprise, self.has_jumped = time, values.copy(), 0.0, False
        self._fields = {name: field.copy() for name, field in zip(self._term.names, fields, strict=True)}

    @np.errstate(all="ignore")
    def compare(self, time: float, values: Array, *fields: Array) -> None:
        """In a stage."""
        pairs = zip(self._fields.items(), fields, strict=True)
        explained = sum(2 * self.slopes[name] * np.abs(new - old) for (name, old), new in pairs)
        change = np.abs(values - self._values)
        if self._term.expression.uses_time and (change > explained).any():  # the steps follow t by other means
            change = np.minimum(change, np.abs(values - self._term.given(self._fields).sample(time)))
        surprise = float((change - explained).max())
        self.surprise = max(self.surprise, surprise if np.isfinite(surprise) else np.inf)

    @np.errstate(all="ignore")
    def end(self, time: float, values: Array, *fields: Array) -> None:
        self.compare(time, values, *fields)
        term, now = self._term, dict(zip(self._fields, fields, strict=True))
        pairs = zip(term.divisors(self._fields, time), term.divisors(now, time), strict=True)
        self.has_jumped = any((old * new < 0).any() for old, new in pairs)
        if self._name in now:
            new, both = now[self._name], self._values * values
            carried = (
                (self._fields[self._name] * new < 0) & (both > 0) & (2 * abs(values) * (time - self._time) > abs(new))
            )
            if carried.any():
                at_zero = term.given(now | {self._name: 0 * new}).sample(time)
                self.has_jumped |= bool((carried & (2 * at_zero * values < np.minimum(both, values**2))).any())
