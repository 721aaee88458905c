"""Warnings about a scalar: that the grid lets it leave its range, or that the bounds which the user gave are wrong."""

from collections.abc import Mapping

from parlbm.errors import GridWarning, ParlbmWarning
from parlbm.features.scalars.limiter import Limiter
from parlbm.features.scalars.principle import MaximumPrinciple
from parlbm.features.scalars.settings import Scalar
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm

_TOLERATED = 0.1
"""As a share of the range. A front that is a cell or two wide overshoots by less."""
_PATIENCE = 10
"""Steps in a row in which most of what is past a bound finds no room nearby."""


class Watch:
    """Looks at the diagnostics of one scalar after each step, and warns once."""

    def __init__(self, comm: Comm, name: str, scalar: Scalar, principle: MaximumPrinciple) -> None:
        self._comm = comm
        self._name = name
        self._scalar = scalar
        self._principle = principle
        self._has_warned = False
        self._driven_steps = 0

    def _warn(self, time: float, message: str, kind: type[ParlbmWarning] = ParlbmWarning) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(self._comm, f"At t = {time:.6g} the scalar '{self._name}' {message}", kind)

    def check_range(self, row: Mapping[str, float]) -> None:
        """For a scalar that no limiter keeps within the range of the maximum principle."""
        least = row[f"{self._name}_min"]
        greatest = row[f"{self._name}_max"]
        low, high = self._principle.range
        worst = greatest if greatest - high > low - least else least
        if max(worst - high, low - worst) > _TOLERATED * (high - low) + 1e-6 * max(abs(high), abs(low)):
            self._warn(
                row["time"],
                f"has reached {worst:.3g}, though its start, sides and source keep it between {low:.3g} and "
                f"{high:.3g}. The grid does not resolve a front or a layer. Use more cells or more diffusivity, or "
                "give it bounds.",
                GridWarning,
            )

    def check_bounds(self, row: Mapping[str, float], limiter: Limiter) -> None:
        """For a scalar with the user's own bounds."""
        scalar = self._scalar
        low, high = limiter.bounds
        least_held, greatest_held = self._principle.held
        size = max(abs(row[f"{self._name}_{end}"]) for end in ("min", "max"))
        can_be_driven = scalar.has_flux or any(scalar.drift) or not scalar.source.is_zero
        if can_be_driven and abs(limiter.clipped) > max(limiter.excess / 2, 1e-12 * size):
            self._driven_steps += 1
        else:
            self._driven_steps = 0
        if self._driven_steps >= _PATIENCE or max(greatest_held - high, low - least_held) > 1e-9 * size:
            self._warn(
                row["time"],
                f"is driven past its bounds, [{low:g}, {high:g}], by a source, a side or its drift. What does not fit "
                "is moved elsewhere, so the result is wrong. Widen the bounds, or remove them.",
            )
