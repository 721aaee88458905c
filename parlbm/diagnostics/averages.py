"""Means over time at the nodes, by the trapezoidal rule over the steps."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.observed import Observed
from parlbm.errors import ParlbmError
from parlbm.grid.layout import aligned_zeros
from parlbm.imex.state import State
from parlbm.kernels.formula import Operand, Parameter, Value
from parlbm.parallel.failure import together
from parlbm.space.pointwise import NodalPointwise, Pointwise


class Averages:
    """Sums expressions over time. The latest values wait outside the `sums` until the next step gives their weight."""

    def __init__(self, state: State, fields: Fields, given: Mapping[str, Any]) -> None:
        self._basis, self._weight = state.basis, Parameter()
        self.sums, self._latest = ({name: aligned_zeros(state.basis.domain.shape) for name in given} for _ in range(2))
        self._advance = Observed(state, fields, "output.averages", given, self._record)
        self.duration = self.owed = 0.0
        """The time covered, and the latest values' share of it."""

    def _record(self, points: Pointwise, values: Iterable[Value]) -> None:
        """Add the latest values to the sums, and replace them."""
        shape, program = self._basis.domain.shape, self._basis.program
        sums, latest = ([*map(Operand, arrays.values())] for arrays in (self.sums, self._latest))
        added = [(total, total + self._weight * last) for total, last in zip(sums, latest, strict=True)]
        if isinstance(points, NodalPointwise):  # in one pass, since a Fourier step is cheap enough for more to show
            program.loop(shape, [*added, *zip(latest, values, strict=True)])
            return
        for addition, last, value in zip(added, latest, values, strict=True):
            program.loop(shape, [addition])
            points.read(functools.partial(np.copyto, last.array), [value], last)

    def look(self, time: float, dt: float) -> None:
        """At the state from which they start, or go on after a restart. Collective."""
        for values in self._latest.values():
            values.fill(0.0)
        self._advance(time, dt)

    def after_step(self, time: float, dt: float) -> None:
        self._weight.set(self.owed + dt / 2)
        self.duration, self.owed = self.duration + dt, dt / 2
        self._advance(time, dt)

    def check(self, time: float, kind: type[ParlbmError]) -> None:
        """Collective."""
        with together(self._basis.domain.comm, "take the averages", kind):
            for name, total in self.sums.items():
                if not (np.isfinite(total).all() and np.isfinite(self._latest[name]).all()):
                    raise kind(
                        f"output.averages.{name} is not finite everywhere by t = {time:g}. Look for a division by "
                        "zero, or a log or root of a negative number; output.average_from can skip a start from rest."
                    )

    def means(self) -> dict[str, Array]:
        return {name: (total + self.owed * self._latest[name]) / self.duration for name, total in self.sums.items()}
