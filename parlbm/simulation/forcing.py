"""The body force on one patch."""

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.simulation import sampling
from parlbm.space.schemes import Scheme

_KEYS = ("forcing.f1", "forcing.f2")
_IRREGULAR = (5**0.5 - 1) / 2
"""Multiples of this, modulo 1, fall in step with no periodic force."""


class BodyForce:
    """The `Force` of the stage routine. One that does not depend on time is evaluated once."""

    def __init__(self, domain: Domain, scheme: Scheme, source: sampling.VectorSource, start: float) -> None:
        self._domain, self._offsets = domain, (scheme.offset("u1"), scheme.offset("u2"))
        self._sources = sampling.components("force", source)
        self.varies = any(map(sampling.depends_on_time, self._sources))
        self._first = domain.vector()
        sampling.load_vector(domain, scheme, self._first, _KEYS, self._sources, start)
        self._slots, self._times = {0: self._first}, {0: start}
        self.peak = domain.peak(self._first)
        """The largest component seen so far."""

    def __call__(self, slot: int, time: float) -> Array:
        """The force at `time`, in an array that lasts until the next call with this slot. Collective."""
        if not self.varies:
            return self._first
        if slot not in self._slots:
            self._slots[slot] = self._domain.vector()
        force = self._slots[slot]
        if self._times.get(slot) != time:
            for out, key, source, offset in zip(force, _KEYS, self._sources, self._offsets, strict=True):
                if sampling.depends_on_time(source) or slot not in self._times:
                    self._domain.interior(out)[...] = sampling.sample(self._domain, key, source, offset, time)
            self._domain.exchange(force)
            self._times[slot] = time
        return force

    def survey(self, start: float, stop: float) -> None:
        """Raise `peak` by what the force will reach between two times; it may well be 0 at the first."""
        if self.varies:
            times = start + (stop - start) * (np.arange(1, 13) * _IRREGULAR % 1)
            self._raise_peak(self._domain.max([max(float(np.abs(self(1, time)).max()) for time in times)])[0])

    def change(self, time: float, dt: float, samples: int) -> float:
        """How far the force moves within a step, as a share of its peak."""
        now, changes, sizes = self(0, time), [], []
        for fraction in 1 - np.arange(samples) * _IRREGULAR % 1:
            later = self(1, time + fraction * dt)
            changes.append(float(np.abs(later - now).max()))
            sizes.append(float(np.abs(later).max()))
        change, size = self._domain.max([max(changes), max(sizes)])
        self._raise_peak(size)
        return change / self.peak if self.peak else 0.0

    def _raise_peak(self, size: float) -> None:
        if np.isfinite(size):  # a force that is not finite is reported when a step meets it
            self.peak = max(self.peak, size)
