"""The components of the body force that use no field, on one patch."""

import math

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class BodyForce:
    """A component that does not depend on time is evaluated once. Making one is collective, and so is `tensor`."""

    def __init__(self, basis: Recorded, inputs: list[sampling.Input], start: float) -> None:
        self._basis, self._domain, self._kind = basis, basis.domain, basis.lattice.kind("u")
        self.inputs = inputs
        self._values, self._time = sampling.load_all(self._domain, self.inputs, start), start
        self._varying = [n for n, given in enumerate(self.inputs) if sampling.depends_on_time(given.source)]
        self.varies = bool(self._varying)
        self._steady = None if self.varies else basis.sampled(self._kind, self._values, "the force")

    def at(self, time: float) -> Array:
        """Its samples, which last until the next call."""
        if time != self._time:
            for n in self._varying:
                self._domain.interior(self._values[n])[...] = sampling.sample(self._domain, *self.inputs[n], time)
            self._time = time
        return self._values

    def forget(self) -> None:
        """A callback may have changed what a function returns."""
        self._time = math.nan

    def uniform(self) -> list[float] | None:
        """Its components, if it is the same everywhere. Collective."""
        parts = self._domain.interior(self._values)
        ends = self._domain.max([end for part in parts for end in (part.max(), -part.min())])
        return ends[::2] if ends[::2] == [-end for end in ends[1::2]] else None

    def tensor(self, time: float) -> Tensor:
        return self._steady or self._basis.sampled(self._kind, self.at(time), "the force")

    def size(self) -> float:
        """The largest component of the last samples."""
        return _size(self._domain.interior(self._values))

    def steady_size(self) -> float:
        steady = (part for n, part in enumerate(self._domain.interior(self._values)) if n not in self._varying)
        return max(map(_size, steady), default=0.0)


def _size(values: Array) -> float:
    return max(float(values.max()), -float(values.min()))
