"""A scalar's bounds in a run: the user's own, those of the maximum principle, or none."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.features.scalars.exchange import SideExchange
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.limiter import Limiter
from parlbm.features.scalars.principle import MaximumPrinciple
from parlbm.features.scalars.settings import Scalar
from parlbm.features.scalars.surfaces import OnObstacles
from parlbm.features.scalars.watch import Watch
from parlbm.kernels.formula import Value, maximum
from parlbm.lattice import SCALAR
from parlbm.model import DEFAULT_EPSILON
from parlbm.parallel.failure import warn
from parlbm.space.tensor import Tensor


class ScalarBounds:
    """Applies the limiter after each step, or warns if a scalar without one leaves its range. Collective."""

    def __init__(
        self,
        flow: Flow,
        name: str,
        scalar: Scalar,
        field: ScalarField,
        obstacles: OnObstacles,
        exchanges: Sequence[SideExchange],
    ) -> None:
        self._flow = flow
        self._name = name
        self._scalar = scalar
        self._field = field
        side_influxes = {part.wall: part.influx for part in exchanges if part.influx}
        self.principle = MaximumPrinciple(flow, name, scalar, field, obstacles, side_influxes)
        self._limiter = Limiter(flow.domain, field.array[0], field.barrier.fluid if field.barrier else 1.0)
        self._watch = Watch(flow.domain.comm, name, scalar, self.principle)
        self._is_followed = not scalar.bounds and (flow.basis.scheme.staggered or scalar.source.is_zero)
        """Whether the principle's range is kept up to date. With Fourier modes a source would cost transforms."""

    @property
    def _is_automatic(self) -> bool:
        """A compressible flow has no maximum principle. The ε of a run that leaves it out is too small to count."""
        flow = self._flow
        return (
            self._scalar.has_automatic_bounds and flow.basis.scheme.staggered and flow.model.epsilon <= DEFAULT_EPSILON
        )

    def start(self, is_stand_in: bool) -> None:
        if self._scalar.bounds and not is_stand_in:
            self._check_start(*self._scalar.bounds)
        self.principle.start()

    def _check_start(self, low: float, high: float) -> None:
        """Data that was interpolated may overshoot a little, which the limiter takes back."""
        domain = self._flow.domain
        values = domain.interior(self._field.array[0])
        if barrier := self._field.barrier:
            values = values[domain.interior(barrier.fluid.array) > 0]
        greatest, least = np.multiply(domain.max([values.max(initial=-np.inf), -values.min(initial=np.inf)]), (1, -1))
        starts = f"scalars.{self._name} starts between"
        if max(greatest - high, low - least) > 0.2 * (min(greatest, high) - max(least, low)):
            raise InputError(f"{starts} {least:.4g} and {greatest:.4g}, outside its bounds [{low:g}, {high:g}].")
        if greatest > high or least < low:
            warn(domain.comm, f"{starts} {least:.6g} and {greatest:.6g}, and is moved into its bounds.")
            self._limiter(low, high)

    def clipped(self, c: Tensor) -> Tensor:
        """A stage's values, without what they overshoot."""
        low, high = self._scalar.bounds or self.principle.in_stage
        return Tensor.of(SCALAR, [-maximum(-maximum(c.at(), low), -high)])

    def record_source(self, stage: Stage, source: Value, others: Mapping[str, "ScalarBounds"]) -> None:
        """`others` has the bounds of all scalars, which the source may use."""
        flow = self._flow
        if self._is_followed and not self._scalar.source.is_zero:
            used = self._scalar.source.fields(flow.domain.grid.dimensions, stage.fields)
            clipped = {name: others[name].clipped(stage.fields[name]) for name in used if name in others}
            self.principle.record_source(stage, source, clipped)

    def after_step(self, began: float, dt: float) -> None:
        self.principle.after_step(began, dt)
        if self._scalar.bounds:
            self._limiter(*self._scalar.bounds)
        elif self._is_automatic:
            self._limiter(*self.principle.range)

    def watch(self, row: Mapping[str, float]) -> None:
        if self._scalar.bounds:
            self._watch.check_bounds(row, self._limiter)
        elif self._is_followed and not self._is_automatic and all(map(math.isfinite, self.principle.range)):
            self._watch.check_range(row)
