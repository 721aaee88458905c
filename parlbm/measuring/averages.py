"""Means over time at the nodes, by the trapezoidal rule over the steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.imex.state import State
from parlbm.kernels.formula import Operand, Parameter
from parlbm.kernels.loop import Listing, Loop
from parlbm.measuring.fields import Fields
from parlbm.measuring.observed import Observed


class Averages:
    """The latest values wait outside the `sums` until the next step's length, and so their weight, is known."""

    def __init__(self, state: State, fields: Fields, given: Mapping[str, Any]) -> None:
        shape = state.basis.domain.shape
        self.sums, self._latest = ({name: np.zeros(shape) for name in given} for _ in range(2))
        latest, self._weight = list(self._latest.values()), Parameter()
        self._observe = Observed(
            state, fields, "output.averages", given, lambda n, values: np.copyto(latest[n], values)
        )
        pairs = [(Operand(total), Operand(values)) for total, values in zip(self.sums.values(), latest, strict=True)]
        self._add = [Loop(shape, Listing([(total, total + self._weight * values)])) for total, values in pairs]
        self.duration = self.owed = 0.0
        """The time covered, and the latest values' share of it."""

    def look(self, time: float, dt: float) -> None:
        """At the state from which they start, or go on after a restart. Collective."""
        self._observe(time, dt)

    def after_step(self, time: float, dt: float) -> None:
        self._weight.set(self.owed + dt / 2)
        for add in self._add:
            add()
        self.duration, self.owed = self.duration + dt, dt / 2
        self._observe(time, dt)

    def means(self) -> dict[str, Array]:
        return {name: (total + self.owed * self._latest[name]) / self.duration for name, total in self.sums.items()}
