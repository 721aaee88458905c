"""Conditions on a scalar that depend on the flow: an influx that may use its own value, and a value for what enters.

On a side, they become a gradient or a value there, which is found anew in each stage.
"""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.expressions.expression import Expression, Input
from parlbm.expressions.terms import Term
from parlbm.features.flow import Flow
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.settings import INFLUX, THIN_LAYER, VALUE
from parlbm.grid.extension import touched
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall
from parlbm.parallel.failure import together

_MOST_ITERATIONS = 40
_STAGNANT = 1e-3
"""Below this Péclet number of the box, a value for what enters fades. Or else round-off would switch it on and off."""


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

    def pushes(self, ends: Array, time: float) -> Array:
        """The most that leaves while the scalar is at the lower of two `ends`, and that enters at the upper."""
        pushes = np.zeros(2)
        for n, sign in enumerate((-1, 1)):
            if np.isfinite(ends[n]):
                pushes[n] = np.max(sign * self._at(ends[n], time), initial=0.0)
        return np.nan_to_num(pushes, nan=np.inf, posinf=np.inf)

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
    """One scalar's condition on one side, if that depends on the flow. Making one is collective."""

    def __init__(self, flow: Flow, name: str, field: ScalarField, wall: Wall, kind: str, given: Expression) -> None:
        self._domain = domain = flow.domain
        self._field = field
        self.wall = wall
        k, side = wall
        self._outwards = 2 * side - 1
        self.is_here = wall in touched(domain.layout, domain.comm.rank)
        self._given = Input(given, domain.points().on(wall))
        self.inputs = [self._given]

        # The scheme's average on the side is that of the mirror image, plus this length times the outward gradient.
        average = np.array(flow.basis.scheme.average)
        self._length = float(average @ domain.axes[k].image_gaps(side, average.size))
        self._weights = 2 * average[:: -self._outwards].reshape(-1, *[1] * k)

        self._kind = kind
        self._concentration, self._resistance = 1.0, self._length / (field.diffusivity or math.inf)
        if kind in (INFLUX, THIN_LAYER) and field.drift[k] and field.diffusivity:
            layer = _wall_layer(-self._outwards * field.drift[k], field.diffusivity, self._length)
            self._concentration, self._resistance = layer
        self.influx: Influx | None = None
        if kind == INFLUX:
            self.influx = Influx(flow, name, given, self._given.points, self._resistance)
            self.inputs = self.influx.inputs
        with together(domain.comm, f"evaluate {given.key}", InputError):
            if self.is_here and not self.influx:
                field.sides.entering[wall][...] = given.finite_sample(self._given.points, flow.start)
        if self.is_here and kind == VALUE:
            field.sides.layer(wall)[...] = field.sides.entering[wall]

    @property
    def rate(self) -> float:
        """At which it feeds back on itself, where no stability analysis covers that."""
        diffusivity = self._field.diffusivity
        if self.influx:
            conductance = self._concentration * self.influx.conductance
        else:
            conductance = self._concentration / self._resistance if diffusivity and self._kind != VALUE else 0.0
        if not (conductance and diffusivity):
            return conductance / self._length
        whole_length = self._domain.axes[self.wall[0]].length
        return min(conductance / self._length, conductance**2 / diffusivity + conductance / whole_length)

    def move(self, time: float) -> None:
        if self.is_here and not self.influx and self._given.expression.uses_time:
            self._field.sides.entering[self.wall][...] = values = self._given.sample(time)
            if not np.isfinite(values).all():
                key = self._given.expression.key
                raise RunError(f"{key} is not finite at t = {time:g}. Look for a division by zero.")

    def __call__(self, c: Array, normal: Array, time: float) -> None:
        """Set the side's gradient or value, for the scalar and the normal velocity with their ghost cells."""
        if not self.is_here:
            return
        domain, field, wall = self._domain, self._field, self.wall
        self.move(time)
        layer = field.sides.layer(wall)
        mirrored = (self._weights * c[domain.across(wall, 0, len(self._weights))]).sum(-1 - wall[0], keepdims=True)
        inside = self._concentration * mirrored
        inwards = -self._outwards * (normal[domain.on_side(wall)] + field.drift[wall[0]])
        if self.influx:
            layer[...] = self._outwards * self.influx(inside, time) / field.sides.conductance(wall)
        elif self._kind == VALUE:
            layer[...] = field.sides.entering[wall] + self._unresolved(-inwards) * (inside - field.sides.entering[wall])
        elif self._kind == THIN_LAYER:
            layer[...] = self._outwards * (field.sides.entering[wall] - inside) / (self._resistance * field.diffusivity)
        else:
            slowest = _STAGNANT * field.diffusivity / domain.axes[wall[0]].length
            enters = np.clip(inwards / slowest, 0, 1) if slowest else inwards > 0
            layer[...] = self._outwards * enters * (field.sides.entering[wall] - inside) / self._length

    def _unresolved(self, outwards: Array) -> Array:
        """Where fluid leaves at a cell Péclet number above 2, a value on the side makes a layer that is thinner than a
        cell, and hardly reaches the first node. So this share of it gives way to the value inside."""
        width = self._domain.axes[self.wall[0]].metric(False)[-self.wall[1]]
        if not self._field.diffusivity:
            return np.asarray(outwards > 0)
        return np.asarray(-np.expm1(np.minimum(2 - outwards * width / self._field.diffusivity, 0)))


def _wall_layer(drift: float, diffusivity: float, length: float) -> tuple[float, float]:
    """The value on a wall is a factor times that in the first cell, plus a resistance times the influx. Return those.

    They are exact for a steady layer with this `drift` away from the wall, however thin that makes it.
    """
    peclet = 2 * drift * length / diffusivity
    if abs(peclet) < 1e-6:
        return 1.0, length / diffusivity
    factor = peclet / math.expm1(min(peclet, 700))
    return factor, (1 - factor) / drift
