"""Initial guesses for the Helmholtz solves, extrapolated from the same stage of earlier steps."""

import math

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.kernels.algebra import combine

DEPTH = 3
"""Steps remembered. Each costs a field per stage."""


class StageHistory:
    """The last few solutions of one stage, oldest first, with their times."""

    def __init__(self, domain: Domain, depth: int) -> None:
        self.fields = [domain.scalar() for _ in range(max(depth, 1))]
        self.times: list[float] = []
        self._depth = depth

    def advance(self, time: float) -> Array:
        """Overwrite the oldest solution by a guess for `time`, and return it for the solver to improve."""
        newest = self.fields[0]
        if self._depth:
            times = self.times
            weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
            if sum(map(abs, weights)) > 4**self._depth or len(set(times)) < len(times):
                times, weights = times[-1:], [1.0]  # after a jump in Δt, a polynomial would only amplify noise
            combine(newest, zip(weights, self.fields[len(self.fields) - len(times) :], strict=True))
            self.fields, self.times = [*self.fields[1:], newest], [*times, time][-self._depth :]
        return newest

    @property
    def remembered(self) -> list[Array]:
        return self.fields[len(self.fields) - len(self.times) :]
