"""The components of the body force that use no field."""

import math
from collections.abc import Mapping
from typing import Any

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.expression import Constant, Expression
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.space.tensor import Tensor

SUSPICION = "the force is not finite or too strong at that time"


class BodyForce(Feature):
    """A force in place and time, by the component that it drives. One that does not depend on time is sampled once."""

    subject, suspicion = "the force", SUSPICION

    def __init__(self, flow: Flow, forces: Mapping[str, Expression]) -> None:
        super().__init__(flow)
        self._kind, parts = flow.space.vector, [forces.get(u, Constant(u, 0)) for u in self.basis.lattice.velocity]
        self.inputs = sampling.inputs(self.basis, self._kind, parts)
        self._values, self._time = sampling.load(self.domain, self.inputs, flow.start), flow.start
        self._parts = list(zip(self.inputs, self.domain.interior(self._values), strict=True))
        self._varying = [(given, values) for given, values in self._parts if given.expression.uses_time]
        self._steady = None if self._varying else self.basis.sampled(self._kind, self._values, "the force")
        self._steady_peak = flow.peak(_size(values) for given, values in self._parts if not given.expression.uses_time)
        self._peak = flow.peak([self.limits_at(flow.start).force])
        """The largest component that the last step met."""
        self._met: list[float] = []

    def _at(self, time: float) -> Array:
        """Its samples, which last until the next call."""
        if time != self._time:
            for given, values in self._varying:
                values[...] = given.sample(time)
            self._time = time
        return self._values

    def force(self, at: Instant) -> Tensor:
        def sample() -> Array:
            if isinstance(at, Stage):
                self._met.append(self.limits_at(at.time()).force)
            return self._at(at.time())

        return self._steady or self.basis.resampled(self._kind, sample, "the force")

    def uniform_force(self) -> list[float] | None:
        if not all(given.expression.is_opaque for given, _ in self._varying):
            return None
        ends = self.domain.max([end for _, values in self._parts for end in (values.max(), -values.min())])
        return ends[::2] if ends[::2] == [-end for end in ends[1::2]] else None

    def assess(self, row: Mapping[str, float]) -> None:
        self._time = math.nan  # a callback may have changed what a function returns

    def limits(self) -> Limits:
        return Limits(force=self._peak)

    def limits_at(self, time: float) -> Limits:
        return Limits(force=_size(self.domain.interior(self._at(time))))

    def after_step(self, began: float, dt: float) -> None:
        if self._varying:
            self._peak, self._met = self.flow.peak(self._met), []
            if self.flow.follower and self._peak > self._steady_peak:
                self.flow.follower.check_peak(began, self._peak)

    def memory(self) -> dict[str, Any]:
        return {"force_peak": self._peak}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self._varying:
            self._peak = memory.get("force_peak", 0.0)


def _size(values: Array) -> float:
    return max(float(values.max()), -float(values.min()))
