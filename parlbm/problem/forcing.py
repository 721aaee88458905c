"""The body force on one patch."""

import dataclasses
import math
from typing import Any

from parlbm.arrays import Array
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.problem import sampling
from parlbm.problem.following import Follower
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class BodyForce:
    """The `Force` of the stepper. A component that does not depend on time is evaluated once."""

    def __init__(self, basis: Recorded, source: sampling.VectorSource, start: float) -> None:
        self._basis, self._domain, self._start = basis, basis.domain, start
        inputs = self._inputs = sampling.inputs(basis, "force", "forcing.f", source)
        self._values, self._time = sampling.load_all(self._domain, inputs, start), start
        self._varying = [n for n, given in enumerate(inputs) if sampling.depends_on_time(given.source)]
        self.varies = bool(self._varying)
        self._kind = basis.lattice.kind("u")
        self._steady = None if self.varies else basis.sampled(self._kind, self._values, "the force")
        self.follower: Follower | None = None
        self.peak = self._domain.peak(self._values)
        """The largest component in the last step."""
        self._steady_peak = self._largest(
            [_size(part) for n, part in enumerate(self._values) if n not in self._varying]
        )
        self.peak_ahead = 0.0
        """And in the follower's window."""
        self._met: list[float] = []

    def follow(self, tableau: Tableau) -> None:
        """Look ahead from now on, so that steps of this tableau can resolve the force."""
        if self.varies:
            self.follower = Follower(self._domain, "the force", self._inputs, tableau, self._start)

    def _at(self, time: float) -> Array:
        time = self.follower.inside(time) if self.follower else time
        if time != self._time:
            for n in self._varying:
                self._domain.interior(self._values[n])[...] = sampling.sample(self._domain, *self._inputs[n], time)
            self._time = time
        return self._values

    def tensor(self, time: float) -> Tensor:
        """Collective."""
        return self._steady or self._basis.sampled(self._kind, self._at(time), "the force")

    def record(self, time: Value) -> Tensor:
        def sample() -> Array:
            self._met.append(_size(self._domain.interior(values := self._at(current(time)))))
            return values

        return self._steady or self._basis.resampled(self._kind, sample, "the force")

    def look_ahead(self, time: float, step: float, target: float) -> None:
        """Collective. The arguments are those of `Follower.look_ahead`."""
        if self.follower and self.follower.look_ahead(time, step, target):
            end, interior = self.follower.window.end, self._domain.interior
            self.peak_ahead = self._largest([_size(interior(self._at(t))) for t in (end, (time + end) / 2, time)])

    def after_step(self, began: float) -> None:
        """Collective."""
        if self.varies:
            self.peak, self._met = self._largest(self._met), []
        if self.follower and self.peak > self._steady_peak:
            self.follower.check_peak(began, self.peak)

    def _largest(self, sizes: list[float]) -> float:
        """A force that is not finite is reported when a step meets it."""
        return self._domain.max([max(filter(math.isfinite, sizes), default=0.0)])[0]

    def memory(self) -> dict[str, Any]:
        window = dataclasses.asdict(self.follower.window) if self.follower else None
        return {"force_peak": self.peak, "force_peak_ahead": self.peak_ahead, "force_window": window}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self.varies:
            self.peak = memory.get("force_peak", 0.0)
        if self.follower and same_method and memory.get("force_window"):
            self.peak_ahead = memory["force_peak_ahead"]
            self.follower.restore(memory["force_window"])


def _size(values: Array) -> float:
    return max(float(values.max()), -float(values.min()))
