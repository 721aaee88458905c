"""The step that keeps the fields' oscillations from being damped, as when a fast stream carries a vortex.

A stable step may turn a well-resolved wave by a radian, and the tableau then takes a share of its energy in each step.
That matters if the stream is much faster than the wave's own evolution.
"""

import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.lattice import SCALAR

_LOSS = 5e-4
"""The share of a field's variance that the steps may take in one turnover of the eddies, or in the time so far."""
_OF_DECAY, _OF_GROWTH = 0.01, 0.1
"""Or these shares of what the variance changes by in any case."""
_RESIDENCES = 10
"""What a stream carries through the box may lose so many times that on its way."""
_STEPS_BETWEEN_LOOKS = 16
_SAMPLES = {2: 64, 3: 16}
"""Along each axis. They are few, so a look needs no copy of a field."""
_NOISE = 1e-4
"""A velocity that varies by less than this share of the flow's speed is not followed."""


class Accuracy:
    """Measures the frequency of the velocity and of each scalar now and then. Collective."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        domain = flow.domain
        strides = [math.ceil(n / _SAMPLES[domain.grid.dimensions]) for n in domain.grid.shape]
        self._box = tuple(slice(-own.start % n, None, n) for own, n in zip(domain.slices, strides, strict=True))
        self._before: list[Array] = []
        self.longest_step = math.inf

    def _samples(self) -> list[Array]:
        """For each field: a row for each of its components."""
        flow = self._flow
        fields = [(flow.space.vector, flow.state.u), *((SCALAR, c.array) for c in flow.state.scalars.values())]
        return [
            np.array([part[self._box].ravel() for part in flow.basis.at_points(kind, array)]) for kind, array in fields
        ]

    def before_step(self, steps: int) -> None:
        """`steps` have been taken so far. A random force has no frequency."""
        is_due = steps % _STEPS_BETWEEN_LOOKS == 0 or (steps < _STEPS_BETWEEN_LOOKS and steps.bit_count() == 1)
        self._before = self._samples() if is_due and not self._flow.limits().random_speed else []

    def after_step(self, dt: float, enstrophy: float, speed: float) -> None:
        """`speed` is that of the flow, or that which its force could give it."""
        if not self._before:
            return
        flow = self._flow
        own_rate = max(math.sqrt(2 * enstrophy), 1 / (flow.time - flow.start))
        if flow.is_crossed:
            own_rate = max(own_rate, _RESIDENCES * speed / max(flow.domain.grid.length))
        floors = [_NOISE * speed, *[0.0] * len(flow.state.scalars)]
        self.longest_step = math.inf
        for turn, growth in map(self._compare, self._before, self._samples(), floors):
            if turn:
                loss = max(_LOSS * own_rate * dt, _OF_GROWTH * growth, -_OF_DECAY * growth)
                allowed = flow.numerics.tableau.turn_of_a_carried_wave(loss / turn)
                self.longest_step = min(self.longest_step, dt * allowed / turn)

    def _compare(self, before: Array, after: Array, floor: float) -> tuple[float, float]:
        """Return the angle between a field's deviations from its mean before and after the step, and the logarithm of
        their variances' ratio. Both are 0 if the deviations are smaller than the `floor`."""
        domain = self._flow.domain
        count, *sums = domain.sum([before.shape[1], *before.sum(axis=1), *after.sum(axis=1)])
        means = np.reshape(sums, (2, -1, 1)) / count
        old = before - means[0]
        new = after - means[1]
        old_size, new_size, product = domain.sum([np.vdot(old, old), np.vdot(new, new), np.vdot(old, new)])
        if not min(old_size, new_size) > count * max(floor, 1e-9 * np.abs(means).max(), 1e-100) ** 2:
            return 0.0, 0.0
        cosine = product / math.sqrt(old_size) / math.sqrt(new_size)
        return math.acos(np.clip(cosine, -1, 1)), math.log(new_size / old_size)

    def memory(self) -> dict[str, Any]:
        return {"accurate_step": self.longest_step}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.longest_step = memory.get("accurate_step", math.inf) if same_method else math.inf
