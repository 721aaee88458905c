"""The range within which the maximum principle keeps a scalar.

It starts as that of the initial field and of the values on sides and obstacles. Each step widens it by what can push
the scalar further while it is at either end: its source, an influx, a gradient on a side, or a drift against a wall.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.flow import Flow
from parlbm.features.protocol import Instant, Stage
from parlbm.features.scalars.exchange import Influx
from parlbm.features.scalars.extremes import FEWEST_SAMPLES, smooth_range
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.settings import BY_GRADIENT, GRADIENT, INITIAL, VALUE, Scalar
from parlbm.features.scalars.surfaces import OnObstacles
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import Parameter, Value, current, maximum
from parlbm.lattice import SCALAR
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

_ROOM = 2
"""The range widens by this many times the greatest source that a step met. That covers its values between the stages
and between the nodes, and tableaux with negative weights."""
_OUTWARDS = np.array([-1.0, 1.0])


class MaximumPrinciple:
    """Follows the range of one scalar. An end that nothing bounds is infinite. Collective."""

    def __init__(
        self,
        flow: Flow,
        name: str,
        scalar: Scalar,
        field: ScalarField,
        obstacles: OnObstacles,
        side_influxes: Mapping[Wall, Influx],
    ) -> None:
        self._flow = flow
        self._domain = flow.domain
        self._name = name
        self._scalar = scalar
        self._field = field
        self._obstacles = obstacles
        self._side_influxes = side_influxes
        self.range = np.array([-math.inf, math.inf])
        """The least and the greatest value."""
        self.held = np.array([math.inf, -math.inf])
        """Likewise, of the values that sides and obstacles have held so far."""

        self._valued = scalar.on_sides(VALUE, *BY_GRADIENT)
        sides = sides_of(self._domain.grid)
        inputs = [*self._valued.values(), *scalar.on_obstacles(VALUE).values()]
        for wall in (wall for wall, given in self._valued.items() if given.may_be_narrow):
            inputs += sides[wall].velocity  # which weights the value's means
        self.varies = bool(flow.solid and flow.solid.fleet) or any(given.uses_time for given in inputs)
        self._peaked = [
            wall
            for wall, given in self._valued.items()
            if scalar.sides[wall].kind != INITIAL and (given.uses_time or not given.is_uniform)
        ]
        """The sides whose values may have a peak between two points or two steps."""
        self._last: dict[Wall, tuple[Array, Sequence[float]]] = {}
        self._history: list[list[float]] = []
        """The range of those values after each of the last steps."""
        self._seen = self.held.copy()
        """And in the stages of this step, on this patch."""

        meets_wall = any(scalar.drift[k] and not side.is_open for (k, _), side in sides.items())
        self._piles_up = meets_wall or bool(any(scalar.drift) and flow.solid)
        self.in_stage = [Parameter(), Parameter()]
        self._trial_values = [Parameter(), Parameter()]
        """The range as far as the step has come; and the same with 0 for an infinite end."""
        self._source_rates = np.zeros(2)
        self._is_stale = False

    def start(self) -> None:
        """From the present field, and the present values on sides and obstacles."""
        domain = self._domain
        array = self._field.array[0]
        if isinstance(self._flow.basis, Stencils):
            walls = touched(domain.layout, domain.comm.rank)
            margins = [(k, side) for k in range(array.ndim) for side in (0, 1) if (k, side) not in walls]
            box = tuple(
                slice(domain.ghost - 2 * ((k, 0) in margins), domain.ghost + n + 2 * ((k, 1) in margins))
                for k, n in reversed(list(enumerate(domain.shape[::-1])))
            )
            domain.exchange(array, corners=True)
            ends = smooth_range(array[box], walls, margins)
        else:
            values = self._flow.basis.at_points(SCALAR, self._field.array)
            ends = (values.min(), values.max())
        self.range = self._agreed(ends)
        self._include_held_values()
        self._settle()
        self._is_stale = False

    def _agreed(self, ends: Sequence[float] | Array) -> Array:
        return np.asarray(_OUTWARDS * self._domain.max(_OUTWARDS * ends))

    def note_held_values(self) -> None:
        """After they have been moved to the time of a stage. Not collective."""
        layers = (self._field.sides.given_on(wall) for wall in self._valued)
        for values in (*(layer for layer in layers if layer is not None), *self._obstacles.held_values()):
            least = np.fmin.reduce(values, None, initial=math.inf)
            greatest = np.fmax.reduce(values, None, initial=-math.inf)
            self._seen = _hull(self._seen, [least, greatest])

    def _include_held_values(self) -> None:
        """With their peaks between the points of a side, and between the steps."""
        self.note_held_values()
        now = self._agreed(self._seen)
        self._seen = np.array([math.inf, -math.inf])
        self.held = _hull(self.held, now)
        if self._scalar.bounds:  # the user's own need no range
            return
        on_sides = functools.reduce(_hull, map(self._on_side, self._peaked), self._seen)
        if self.varies and np.isfinite(on_sides).all():
            self._history = [*self._history, on_sides.tolist()][-FEWEST_SAMPLES:]
        if len(self._history) == FEWEST_SAMPLES and self._history[0] != self._history[-1]:
            lows, highs = (smooth_range(series, margins=[(0, 0)]) for series in np.transpose(self._history))
            on_sides = np.array([lows[0], highs[1]])
        self.range = _hull(self.range, _hull(now, on_sides))

    def _on_side(self, wall: Wall) -> Sequence[float]:
        """The range of the present values. It is found anew only if they have changed."""
        whole = self._domain.whole_side(wall, self._field.sides.given_on(wall))
        if wall not in self._last or not np.array_equal(whole, self._last[wall][0]):
            self._last[wall] = whole, self._smooth_range(whole)
        return self._last[wall][1]

    def _smooth_range(self, whole: Array) -> tuple[float, float]:
        if whole.min() == whole.max():
            return whole.min(), whole.max()
        ends = [(k, side) for k in range(whole.ndim) for side in (0, 1) if whole.shape[-1 - k] > 1]
        margins = [(k, side) for k, side in ends if not self._domain.grid.bounded[k]]
        widths = [(2, 2) if (k, 0) in margins else (0, 0) for k in reversed(range(whole.ndim))]
        return smooth_range(np.pad(whole, widths, "wrap"), [end for end in ends if end not in margins], margins)

    def _settle(self) -> None:
        """A drift against a wall may concentrate the scalar or clear it, and keeps only its sign."""
        if self._piles_up:
            self.range = np.where(_OUTWARDS * self.range > 0, _OUTWARDS * math.inf, 0.0)
        self._set_stage_range(self.range)

    def _set_stage_range(self, ends: Array) -> None:
        for end, bound, trial in zip(ends, self.in_stage, self._trial_values, strict=True):
            bound.set(end)
            trial.set(end if math.isfinite(end) else 0.0)

    def record_source(self, stage: Stage, source: Value, used: Mapping[str, Tensor]) -> None:
        """Record how fast the `source` of a stage pushes at each end. It is evaluated anew if it uses scalars, with
        this one at that end, and the others as in `used`."""
        basis = cast(Stencils, self._flow.basis)
        at_ends = [source, source]
        for n, trial in enumerate(self._trial_values if used else ()):
            fields = {**stage.fields, **used}
            fields[self._name] = Tensor.of(SCALAR, [trial])
            at_ends[n] = self._flow.source(Instant(fields, stage.time, stage.pointwise), self._name)
        fluid = self._field.barrier.fluid if self._field.barrier else 1.0
        peaks = basis.peaks(Tensor.of(((), ()), [fluid * maximum(-at_ends[0], 0.0), fluid * maximum(at_ends[1], 0.0)]))

        def widen() -> None:
            self._source_rates = np.maximum(self._source_rates, self._domain.max(np.nan_to_num(peaks, nan=math.inf)))
            self._set_stage_range(self.range + _OUTWARDS * _ROOM * current(stage.dt) * self._source_rates)

        basis.program.call(widen, [peaks], [*self.in_stage, *self._trial_values, self])

    def before_step(self) -> None:
        if self._is_stale:
            self.start()
        self._source_rates = np.zeros(2)
        self._set_stage_range(self.range)

    def after_step(self, began: float, dt: float) -> None:
        if self.varies:
            self._include_held_values()
        self.range = self.range + _OUTWARDS * _ROOM * dt * self._source_rates
        if self._scalar.has_flux and not self._scalar.bounds:
            times = [self._flow.inside(began + share * dt) for share in (0, 0.5, 1)]
            rates = self._flux_rates(self.range, times)
            if rates.any():  # an influx may rise with the scalar
                rates = np.maximum(rates, self._flux_rates(self.range + _OUTWARDS * dt * rates, times))
            self.range = self.range + _OUTWARDS * dt * rates
        self.range[np.abs(self.range) > 1e100] *= math.inf
        self._settle()

    def _flux_rates(self, ends: Array, times: Sequence[float]) -> Array:
        """The most that influxes and gradients can take from a node at the lower of two `ends`, and add at the upper.
        That is reached only if all of it stays in the first cell."""
        domain = self._domain
        rates = np.zeros((1 + len(domain.shape), 2))
        """For each axis, and last for the obstacles. A cell in a corner is fed along several."""

        def pushes(influx: Influx) -> Array:
            return np.asarray(np.max([influx.pushes(ends, t) for t in (times if influx.inputs else times[:1])], axis=0))

        for wall in touched(domain.layout, domain.comm.rank):
            k, side = wall
            flux = np.zeros(2)
            if wall in self._side_influxes:
                flux = pushes(self._side_influxes[wall])
            elif wall in self._scalar.on_sides(GRADIENT):
                outwards = (2 * side - 1) * cast(Array, self._field.sides.given_on(wall))
                slopes = np.maximum([-outwards.min(), outwards.max()], 0.0)
                flux = _ROOM * self._scalar.diffusivity * slopes
                if sides_of(domain.grid)[wall].is_open:  # what enters then rises along with what is inside
                    flux[slopes > 0] = math.inf
            rates[k] = np.maximum(rates[k], flux / domain.axes[k].metric(False)[-side])
        area_per_volume = sum(2 / width for width in domain.grid.finest)
        for influx in self._obstacles.influxes():
            rates[-1] = np.maximum(rates[-1], area_per_volume * pushes(influx))
        return np.reshape(domain.max(rates.ravel()), rates.shape).sum(axis=0)  # type: ignore[no-any-return]

    def memory(self) -> dict[str, Any]:
        return {"range": self.range.tolist(), "held": self.held.tolist(), "history": self._history}

    def restore(self, memory: dict[str, Any] | None) -> None:
        """Without a memory it starts again from the field, once that has been read."""
        self._is_stale = memory is None
        self.held = np.array(memory["held"] if memory else [math.inf, -math.inf])
        self._history = memory["history"] if memory else []
        if memory:
            self.range = np.array(memory["range"])


def _hull(one: Sequence[float] | Array, other: Sequence[float] | Array) -> Array:
    return np.array([min(one[0], other[0]), max(one[1], other[1])])
