"""Following an input that depends on time, so that the steps resolve it and land on its jumps.

The follower keeps a window of time ahead of the clock, over which each part of the input is close to a parabola and
can hide no pulse between its samples. Steps inside the window need no further look.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.expressions.expression import Input
from parlbm.expressions.signal import PIECES, BlackBox, Statistic, fractions
from parlbm.grid.domain import Domain
from parlbm.imex.tableau import Tableau
from parlbm.parallel.failure import warn

SAMPLES = 200
"""A Python function is sampled at least this often in the time from the start to the next target."""
_MISFIT, _BIAS = 8e-4, 5e-4
_STEPS_PER_WINDOW = 32
_INSTANT = 2e-13
"""Jumps are found to this share of the time."""
_MOST_PROBES = 500
_PATIENCE = 300


@dataclass
class Window:
    """All that the follower remembers, and a restart with it."""

    scales: list[float] = field(default_factory=list)
    """The largest change seen in each part. Too small a value costs steps, but no accuracy."""
    surveyed: float = 0.0
    first: float = 0.0
    """Just after the last jump."""
    end: float = 0.0
    span: float = 0.0
    """The length to try next; 0 for the longest."""
    clear: float = 0.0
    jumps: bool = False
    """There is no jump or corner before `clear`, and this tells whether there is one at it."""
    random: bool = False
    size: float = 0.0
    """The largest sample of a Python function up to `end`."""


class Follower:
    """Looks ahead in the `inputs`, which messages call `name`. Methods are collective, except `inside`."""

    def __init__(
        self,
        domain: Domain,
        name: str,
        inputs: Sequence[Input],
        tableau: Tableau,
        start: float,
    ) -> None:
        self._domain, self._name, self._start = domain, name, start
        self._inputs = inputs
        self.renew_signals()
        self._parents: list[int] = []
        for signal in self._signals:
            self._parents += [parent + len(self._parents) * (parent >= 0) for parent in signal.parents]
        self._blind = np.array([isinstance(s, BlackBox) for s in self._signals for _ in s.parents], dtype=bool)
        explicit = tableau.matrices[0]
        weights, nodes = explicit[-1], explicit.sum(axis=1)
        self._reach = max(1.0, round(float(nodes.max()), 6))  # a stage may lie beyond the end of its step
        self._bias = abs(weights @ nodes - 1 / 2) / 2, abs(weights @ nodes**2 - 1 / 3)
        self._instant = self._spacing = 0.0
        self._stalled = self._crowded = 0
        self._missed = False
        self.window = Window([0.0] * len(self._parents))

    def renew_signals(self) -> None:
        """After an input has changed the points at which it wants to be followed."""
        self._signals = [expression.signal(points) for expression, points in self._inputs]
        self._boxes = [signal for signal in self._signals if isinstance(signal, BlackBox)]

    def restore(self, memory: dict[str, Any]) -> None:
        if len(memory["scales"]) == len(self._parents):  # a script may come back with another input
            self.window = Window(**memory)

    def inside(self, time: float) -> float:
        """The time at which to evaluate the input: a stage that falls on a jump takes its own step's side."""
        window = self.window
        return max(min(time, window.clear) if window.jumps else time, window.first)

    def landing(self, target: float) -> float:
        """The next jump or corner, or `target` if that comes first."""
        window = self.window
        return window.clear if window.jumps and window.clear < target * (1 - 4 * _INSTANT) else target

    def longest_step(self, time: float) -> float:
        """The longest step that stays in the window."""
        window = self.window
        longest = (window.end - time) / self._reach
        if window.jumps and window.end == window.clear:
            # Stages beyond the step approach the jump geometrically, until `inside` does them no harm.
            return math.inf if self._reach == 1 else max(longest, (window.clear - window.first) / 1000)
        return longest

    def look_ahead(self, time: float, step: float, target: float) -> bool:
        """Make the window hold a `step` from `time` towards `target`, or as much as it can. True if it has moved."""
        window, self._instant = self.window, _INSTANT * target
        self._spacing = min((target - self._start) / SAMPLES, step)
        if window.jumps and window.clear - time <= 4 * self._instant:
            window.jumps, window.clear, window.end, window.span = False, time, time, 0.0
        longest = self._reach * min(_STEPS_PER_WINDOW * step, target - time)
        wanted = min(time + min(1.1 * self._reach * step, longest), window.clear if window.jumps else math.inf)
        if window.end >= wanted:
            return False
        span = min(window.span or longest, longest)
        if not window.jumps and window.clear < time + 2 * span:
            self._find_jump(time, time + 2 * span)
            self._note_crowding(window.jumps and window.clear - time < step / 20)
        self._fit(max(time, window.first), span, target)
        return True

    def _fit(self, time: float, span: float, target: float) -> None:
        window, shortest = self.window, 50 * self._instant
        while True:
            end = min(time + span * (1 + 1e-12), window.clear)
            rows = self._look(time, end)
            excess = self._excess(rows, end - time)
            if excess > 1 and not window.random:
                self._check_random((time + end) / 2)
            if excess > 1 and window.surveyed < target:
                self._survey(time, target)
                excess = self._excess(rows, end - time)
            if excess <= 1 or window.random or end - time <= shortest:
                break
            span = (end - time) * (0.75 if excess < 2 else 0.5)
        window.end, window.span = end, span * (8 if excess < 1e-3 else 2 if excess < 0.15 else 1 + 0.3 * (excess < 0.5))
        window.size = float(rows[self._blind, Statistic.SIZE].max(initial=0.0))
        self._stalled = self._stalled + 1 if excess > 1 and not window.random else 0
        if self._stalled > _PATIENCE or (self._stalled and self._is_spike(time, rows)):
            raise RunError(
                f"At t = {time:.6g} no step is short enough to follow {self._name}. Look for a division by zero, or "
                "terms in t that cancel; or set time.step."
            )

    def _is_spike(self, time: float, rows: Array) -> bool:
        """Whether what even the shortest window cannot resolve towers over both its sides, as a pole does."""
        away, terms = 5e4 * self._instant, (np.array(self._parents) < 0) & ~self._blind
        if not terms.any():
            return False
        sides = (
            self._look(t, t, remember=False)[terms, Statistic.SIZE]
            for t in (max(time - away, self._start), time + away)
        )
        return bool((rows[terms, Statistic.SIZE] > 100 * np.maximum(*sides)).any())

    def _look(self, start: float, stop: float, remember: bool = True) -> Array:
        local = np.concatenate([signal.look(start, stop, self._spacing) for signal in self._signals])
        rows = np.reshape(self._domain.max(local.ravel().tolist()), local.shape)
        if remember:
            change = rows[:, Statistic.CHANGE]
            self.window.scales = np.maximum(self.window.scales, np.where(change < 1e300, change, 0)).tolist()
        return rows

    def _excess(self, rows: Array, span: float) -> float:
        """The worst error over what is allowed."""
        scale, change, size = np.array(self.window.scales), rows[:, Statistic.CHANGE], rows[:, Statistic.SIZE]
        with np.errstate(all="ignore"):
            # A jump in a black box is never smooth, but in a short step it is small beside any pulse that is seen.
            floor = 1e-13 * size + 1e-300 + self._blind * 1e-3 * scale * self._spacing / span
            errors = (
                # Relative to the change within the window, but less strictly so in a pulse's far tails.
                rows[:, Statistic.MISFIT] / (_MISFIT * change**0.75 * scale**0.25 + floor),
                # What a tableau of low order gets wrong even on a parabola.
                (self._bias[0] * rows[:, Statistic.SLOPE] + self._bias[1] * rows[:, Statistic.CURVE])
                / (_BIAS * scale + floor),
                rows[:, Statistic.HIDDEN] / (0.5 * change + 0.1 * np.maximum(scale, size) + floor),
            )
        # An envelope that has died away silences all that is under it.
        heard = (rows[:, Statistic.USED] > 0) & (rows[:, Statistic.WIDTHS].max(axis=1) > 1e-12 * scale)
        for part, parent in enumerate(self._parents):
            heard[part] &= parent < 0 or heard[parent]
        return float(np.fmax.reduce(np.array(errors)[:, heard], axis=None, initial=0.0))

    def _survey(self, time: float, target: float) -> None:
        """Find the heights of the pulses ahead, so that their tails are not resolved down to underflow."""
        self.window.surveyed, shares = target, fractions(PIECES)
        whole = self._look(time if self._boxes else self._start, target)
        for part in np.flatnonzero(~self._blind):
            rows, start, stop = whole, time if self._boxes else self._start, target
            while (widths := rows[part, Statistic.WIDTHS]).max() > 2 * self.window.scales[part]:
                start, stop = (start + (stop - start) * shares[widths.argmax() :][:2]).tolist()
                if stop - start <= self._instant:
                    break
                rows = self._look(start, stop)

    def _find_jump(self, time: float, stop: float) -> None:
        """Move `clear` towards `stop`."""
        window, instant = self.window, self._instant
        start = reached = max(window.clear, time)
        ties: list[dict[int, Any]] = [{} for _ in self._signals]

        def may_switch(start: float, stop: float) -> bool:
            found = any(s.may_switch(start, stop, tied) for s, tied in zip(self._signals, ties, strict=True))
            return self._domain.max([found])[0] > 0

        if not any(signal.piecewise for signal in self._signals) or not may_switch(start, stop):
            window.clear = stop
            return
        # Bounds cannot tell two equal operands apart, as on the diagonal of max(x - t, y - t).
        for signal, tied in zip(self._signals, ties, strict=True):
            one, other = (signal.undecided(start + n * instant, start + (n + 1) * instant) for n in (3e3, 1e4))
            tied |= {part: one[part] & other[part] for part in one}
        if start - time <= 8 * instant and may_switch(start, start + 8 * instant):
            gap = 8 * instant
            while gap < 3e3 * instant and may_switch(start + gap, start + gap + 8 * instant):
                gap *= 2
            window.first = reached = start + gap
        width, growth = stop - reached, 1
        for _ in range(_MOST_PROBES):
            if reached >= stop:
                break
            if not may_switch(reached, end := min(reached + width, stop)):
                reached, width, growth = end, width * growth, 2
            elif width > instant:
                width, growth = width / 2, 1
            else:
                window.jumps = reached > max(time, window.first)
                break
        # Where the bounds are too loose to get on, the samples alone must find the jump.
        window.clear = reached if window.jumps else max(reached, start + 1e-4 * (stop - start), start + 1e4 * instant)

    def check_peak(self, time: float, peak: float) -> None:
        """After a step from `time` whose stages met `peak`. One of them may have hit a pulse that no sample saw."""
        window = self.window
        if peak <= 2 * window.size or not self._boxes or window.random or self._missed:
            return
        # Looking again clears a function that a callback has changed meanwhile.
        rows = self._look(max(time, window.first), max(time, window.end), remember=False)
        if peak > 2 * rows[:, Statistic.SIZE].max():
            self._missed = True
            warn(
                self._domain.comm,
                f"Near t = {time:.6g} {self._name} has a pulse that falls between its samples, so the result is wrong. "
                "Set max_step= to the length of its shortest pulse.",
            )

    def _check_random(self, time: float) -> None:
        if self._boxes and self._domain.max([any(box.is_random(time) for box in self._boxes)])[0]:
            self.window.random = True
            warn(
                self._domain.comm,
                f"The function for {self._name} gives other values each time it is called, as if it drew random "
                "numbers. The step cannot follow it, so its effect depends on the step and a pulse may be missed. "
                "Draw the numbers once, outside the function; or set step= and draw new ones in a callback.",
            )

    def _note_crowding(self, crowded: bool) -> None:
        self._crowded += crowded
        if crowded and self._crowded == _PATIENCE:
            warn(
                self._domain.comm,
                f"The steps land on every jump and corner of {self._name}, which makes them far shorter than the flow "
                "needs. A moving edge jumps at each point that it passes: smooth it with tanh, or set time.step.",
            )
