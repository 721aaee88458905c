"""Conditions on a scalar that depend on the flow: an influx that may use its own value, and a value for what enters.

On a side, both become the gradient that its ghost cells lie on, found anew in each stage.
"""

from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Expression, Input
from parlbm.expressions.terms import Term
from parlbm.features.flow import Flow
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.settings import INFLUX, Condition
from parlbm.grid.extension import touched
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall
from parlbm.parallel.failure import together

_MOST_ITERATIONS = 40


class Influx:
    """What enters per area at some points of a surface. Its value there is that inside, plus `resistance` times it."""

    def __init__(self, flow: Flow, name: str, given: Expression, points: Points, resistance: Array | float) -> None:
        self._name, self._resistance, self._value = name, resistance, {name: np.zeros(points.shape)}
        term = Term(flow.basis, given, (), [name], points)
        self._sample, self._is_coupled, self._key = term.given(self._value).sample, bool(term.names), given.key
        self.inputs: list[Input] = term.in_time(self._value)
        self.conductance = 0.0
        """How fast it last changed with the value inside."""

    def __call__(self, inside: Array, time: float) -> Array:
        flux = self._solved(inside, time) if self._is_coupled and inside.size else self._at(inside, time)
        if not np.isfinite(flux).all() and np.isfinite(inside).all():
            raise RunError(
                f"{self._key} has no finite value at t = {time:g}. Look for a division by zero, or an influx that "
                f"rises steeply with {self._name}."
            )
        return flux

    def _at(self, value: Array, time: float) -> Array:
        self._value[self._name][...] = value
        return self._sample(time).astype(float)

    def _solved(self, inside: Array, time: float) -> Array:
        """By Newton's method, whose first step is exact for Newton's cooling."""
        flux, value = np.zeros(inside.shape), inside
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                here, nudge = self._at(value, time), 1e-6 * (np.abs(value).max() or 1.0)
                slope = (self._at(value + nudge, time) - here) / nudge
                flux += (change := (here - flux) / (1 - self._resistance * slope))
                value = inside + self._resistance * flux
                if not np.abs(self._resistance * change).max() > 1e-6 * np.abs(value).max():
                    self.conductance = float(np.abs(slope / (1 - self._resistance * slope)).max())
                    return flux
        return flux * np.nan


class SideExchange:
    """One scalar's influx or entering value on one side. Making one is collective."""

    def __init__(self, flow: Flow, name: str, field: ScalarField, wall: Wall, condition: Condition) -> None:
        domain, average, (k, side) = flow.domain, np.array(flow.basis.scheme.average), wall
        self._domain, self.wall, self._field, self._outwards = domain, wall, field, 2 * side - 1
        # The scheme's average on the side is that of the mirror image, plus this length times the outward gradient.
        self._length = float(average @ domain.axes[k].image_gaps(side, average.size))
        self._weights = 2 * average[:: -self._outwards].reshape(-1, *[1] * k)
        self._given, self._influx = Input(condition.given, domain.points().on(wall)), None
        self._is_here, self.inputs = wall in touched(domain.layout, domain.comm.rank), [self._given]
        self.values = np.zeros(self._given.points.shape if self._is_here else 0)
        """Those that enter."""
        if condition.kind == INFLUX:
            self._influx = Influx(flow, name, condition.given, self._given.points, self._length / field.diffusivity)
            self.inputs = self._influx.inputs
        with together(domain.comm, f"evaluate {condition.given.key}", InputError):
            if self._is_here and not self._influx:
                self.values[...] = condition.given.finite_sample(self._given.points, flow.start)

    @property
    def rate(self) -> float:
        """At which it feeds back on itself, if diffusion is implicit and it is not."""
        diffusivity, axis = self._field.diffusivity, self._domain.axes[self.wall[0]]
        conductance = self._influx.conductance if self._influx else diffusivity / self._length
        return conductance and min(conductance / self._length, conductance**2 / diffusivity + conductance / axis.length)

    def __call__(self, c: Array, normal: Any, time: float) -> None:
        """Set the gradient, for the scalar and the normal velocity with their ghost cells."""
        if not self._is_here:
            return
        domain, field, wall = self._domain, self._field, self.wall
        mirrored = (self._weights * c[domain.across(wall, 0, len(self._weights))]).sum(-1 - wall[0], keepdims=True)
        if self._influx:
            outward = self._influx(mirrored, time) / field.diffusivity
        else:
            if self._given.expression.uses_time:
                self.values[...] = self._given.sample(time)
            enters = self._outwards * (normal[domain.on_side(wall)] + field.drift[wall[0]]) < 0
            outward = enters * (self.values - mirrored) / self._length
        field.on_walls.inside(field.on_walls.layers[0, wall], wall)[...] = self._outwards * outward
