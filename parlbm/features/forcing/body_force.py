"""The components of the body force that use no field."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.expression import Constant, Expression
from parlbm.features.flow import Flow
from parlbm.features.forcing.strength import SUSPICION, strength
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.space.tensor import Tensor


class BodyForce(Feature):
    """A force in place and time, by the component that it drives. One that does not depend on time is sampled once."""

    subject, suspicion = "the force", SUSPICION

    def __init__(self, flow: Flow, forces: Mapping[str, Expression]) -> None:
        super().__init__(flow)
        self._kind, parts = flow.space.vector, [forces.get(u, Constant(u, 0)) for u in self.basis.lattice.velocity]
        self.inputs = sampling.inputs(self.basis, self._kind, parts)
        self._values, self._time = sampling.load(self.domain, self.inputs, flow.start), flow.start
        self._parts = self.domain.interior(self._values)
        self._varying = [axis for axis, part in enumerate(parts) if part.uses_time]
        for axis in range(len(parts)):
            self._sample_sides(axis)
        self._steady = None if self._varying else self.basis.sampled(self._kind, self._values, "the force")
        self._of_steady = self._strength(axis for axis in range(len(parts)) if axis not in self._varying)
        self._limits = self.limits_at(flow.start)
        """The largest that the last step met."""

    def _sample_sides(self, axis: int) -> None:
        expression = self.inputs[axis].expression
        self.basis.sample_sides((axis,), self._values[axis], lambda points, _: expression.evaluate(points, self._time))

    def _strength(self, axes: Iterable[int]) -> Limits:
        return Limits.largest(strength(self.domain, self._parts[axis], axis) for axis in axes)

    def _at(self, time: float) -> Array:
        """Its samples, which last until the next call."""
        if time != self._time:
            self._time = time
            for axis in self._varying:
                self._parts[axis] = self.inputs[axis].sample(time)
                self._sample_sides(axis)
        return self._values

    def force(self, at: Instant) -> Tensor:
        def sample() -> Array:
            if isinstance(at, Stage):
                self._met.append(self.limits_at(at.time()))
            return self._at(at.time())

        return self._steady or self.basis.resampled(self._kind, sample, "the force")

    def uniform_force(self) -> list[float] | None:
        if not all(self.inputs[axis].expression.is_opaque for axis in self._varying):
            return None
        ends = self.domain.max([end for values in self._parts for end in (values.max(), -values.min())])
        return ends[::2] if ends[::2] == [-end for end in ends[1::2]] else None

    def assess(self, row: Mapping[str, float]) -> None:
        self._time = math.nan  # a callback may have changed what a function returns

    def limits(self) -> Limits:
        return self._limits

    def limits_at(self, time: float) -> Limits:
        self._at(time)
        return Limits.largest([self._of_steady, self._strength(self._varying)])

    def before_step(self, step: int, dt: float) -> None:
        self._met: list[Limits] = []

    def after_step(self, began: float, dt: float) -> None:
        if self._varying:
            self._limits = Limits.largest(self._met)
            if self.flow.follower and self._limits.whole_force > self._of_steady.whole_force:
                self.flow.follower.check_peak(began, self._limits.whole_force)

    def memory(self) -> dict[str, Any]:
        return {"force_peak": self._limits.force, "whole_force": self._limits.whole_force}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self._varying:
            self._limits = Limits(force=memory.get("force_peak", 0.0), whole_force=memory.get("whole_force", 0.0))
