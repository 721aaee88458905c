"""The body force on one patch."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.simulation import sampling
from parlbm.simulation.following import Follower
from parlbm.simulation.numerics import Numerics


class BodyForce:
    """The `Force` of the stage routine. One that does not depend on time is evaluated once."""

    def __init__(self, domain: Domain, numerics: Numerics, source: sampling.VectorSource, start: float) -> None:
        self._domain, scheme, sources = domain, numerics.scheme, sampling.components("force", source)
        self._inputs = [(f"forcing.f{i}", source, scheme.offset(f"u{i}")) for i, source in enumerate(sources, 1)]
        self.varies = any(map(sampling.depends_on_time, sources))
        self._first = domain.vector()
        sampling.load_vector(domain, scheme, self._first, [key for key, _, _ in self._inputs], sources, start)
        self._slots, self._times = {0: self._first}, {0: start}
        follows = self.varies and not numerics.step
        self.follower = Follower(domain, "the force", self._inputs, numerics.tableau, start) if follows else None
        self.peak = domain.peak(self._first)
        """The largest component in the last step."""
        steady = [self._first[i] for i, source in enumerate(sources) if not sampling.depends_on_time(source)]
        self._steady_peak = self._largest(steady)
        self.peak_ahead = 0.0
        """And in the follower's window."""

    def __call__(self, slot: int, time: float) -> Array:
        """The force at `time`, in an array that lasts until the next call with this slot. Collective."""
        if not self.varies:
            return self._first
        if slot not in self._slots:
            self._slots[slot] = self._domain.vector()
        force, time = self._slots[slot], self.follower.inside(time) if self.follower else time
        if self._times.get(slot) != time:
            for out, (key, source, offset) in zip(force, self._inputs, strict=True):
                if sampling.depends_on_time(source) or slot not in self._times:
                    self._domain.interior(out)[...] = sampling.sample(self._domain, key, source, offset, time)
            self._domain.exchange(force)
            self._times[slot] = time
        return force

    def look_ahead(self, time: float, step: float, target: float) -> None:
        """Collective. The arguments are those of `Follower.look_ahead`."""
        if self.follower and self.follower.look_ahead(time, step, target):
            end = self.follower.window.end
            self.peak_ahead = self._largest(self(0, t) for t in (end, (time + end) / 2, time))

    def after_step(self, began: float) -> None:
        """Collective."""
        if self.varies:
            self.peak = self._largest(self._slots.values())
        if self.follower and self.peak > self._steady_peak:
            self.follower.check_peak(began, self.peak)

    def _largest(self, forces: Iterable[Array]) -> float:
        sizes = [max(float(force.max()), -float(force.min())) for force in forces]
        # A force that is not finite is reported when a step meets it.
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
