"""The user's own addition to the viscosity, in place, time, the scalars and the strain."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.expressions.expression import Expression
from parlbm.expressions.terms import Term
from parlbm.features.flow import Flow
from parlbm.features.protocol import Instant, Limits
from parlbm.features.viscosity.varying import VaryingViscosity
from parlbm.grid.extension import Extension
from parlbm.grid.sides import ghost_weights
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import Parameter, Value, maximum, shifted, total
from parlbm.lattice import SCALAR, Indices
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

_NUDGE = 1e-3
_MOST_GAIN = 40
"""An implicit surplus slows the shortest waves where the fluid is thin, so it may lengthen the step only so much."""


class ExtraViscosity(VaryingViscosity):
    subject = "the viscosity"
    suspicion = "model.extra_viscosity is not finite, or rises within a step (set time.max_step)"

    def __init__(self, flow: Flow, expression: Expression) -> None:
        super().__init__(flow)
        self._term = term = Term(self.basis, expression, (), [*flow.state.scalars, "strain"])
        self._uses_strain = "strain" in set(term.names) - flow.state.scalars.keys()
        self._shear_terms = {}
        """On a staggered grid, a viscosity that depends on the strain is found anew at each shear stress. An average
        from the nodes would not see a zigzag, and a yield stress would then give a staircase."""
        if self._uses_strain and self.basis.scheme.staggered:
            shears = (at for at in flow.space.stress if at[0] != at[1])
            self._shear_terms = {at: Term(self.basis, expression, at, term.names) for at in shears}
        self._seen = {name: np.zeros(self.domain.shape) for name in term.names}
        self.inputs, self.may_run_away = term.in_time(self._seen), bool(term.names)
        self._time, self._limits, self._measured = Parameter(flow.start), Limits(), math.nan
        self._is_implicit, self._surplus = flow.numerics.is_implicit and flow.model.viscosity > 0, Parameter()
        flow.surplus = self._surplus if self._is_implicit else 0.0
        flow.extra_viscosity = self._in_state

    def _values(self, at: Instant, axes: Indices = ()) -> dict[str, Value]:
        """The fields that it uses, at the nodes or at the points of a shear stress."""
        points = at.pointwise
        values = {}
        for name in self._term.names:
            if name in at.fields:
                c = points.value(at.fields[name], ())
                orders = list(itertools.permutations(axes))
                values[name] = total(self._scalar_between(c, order) for order in orders) / len(orders)
            else:
                values[name] = points.held(points.strain(self.flow.space, self._velocity(at), axes))
        return values

    def _scalar_between(self, c: Value, axes: Indices) -> Value:
        """Averaged along these axes in turn. It stays between its neighbours, since the law may have no
        value beyond the scalar's range."""
        for n, axis in enumerate(axes):
            behind = self._stored(c, axes[:n])
            ahead = shifted(behind, axis, 1)
            average = cast(Stencils, self.basis).average(behind, axes[:n], axis)
            c = -maximum(-maximum(average, -maximum(-behind, -ahead)), -maximum(behind, ahead))
        return c

    def _at_points(self, at: Instant, axes: Indices) -> Value:
        if axes not in self._shear_terms:
            return super()._at_points(at, axes)
        return self._shear_terms[axes].record(at.pointwise, self._values(at, axes), at.time)

    def _record(self, at: Instant) -> Value:
        viscosity = self._term.record(at.pointwise, self._values(at), at.time)
        return self._stored(viscosity, ()) if self.basis.scheme.staggered else at.pointwise.held(viscosity)

    def _stored(self, value: Value, axes: Indices) -> Value:
        edges = functools.partial(self._extension, axes) if any(self.domain.grid.bounded) else None
        return self.basis.store_with(Tensor.of(SCALAR, [value]), edges).entries[0]  # type: ignore[no-any-return]

    def _extension(self, axes: Indices, reaches: tuple[Reach, ...]) -> Extension:
        """Beyond every side it goes on smoothly, also where θ does not."""
        (reach,), rule, is_narrow = reaches, {}, len(self.basis.scheme.difference) == 1
        for k, both in enumerate(self.domain.closure(())):
            for side, end in enumerate(both or ()):
                end = end._replace(on_faces=k in axes, odd=False, mirrored=end.mirrored and (is_narrow or not end.odd))
                rule[k, side] = end, ghost_weights(end, max(reach.behind[k], reach.ahead[k]))
        return Extension(self.domain.layout, self.domain.comm.rank, [rule], None)

    def _between(self, viscosity: Value, axes: Indices) -> Value:
        """A wide average undershoots beside a jump, so ν + ν′ is kept above half of its neighbours' least."""
        own = self.flow.model.viscosity
        for n, axis in enumerate(axes):
            viscosity = self._stored(viscosity, axes[:n]) if n else viscosity
            behind, ahead = viscosity, shifted(viscosity, axis, 1)
            if (along := self.domain.axes[axis]).bounded:  # what is extrapolated beyond a side is no neighbour
                low, high = (self.domain.line(axis, np.arange(along.cells + 1) == end) for end in (0, along.cells))
                behind, ahead = behind + low * (ahead - behind), ahead + high * (behind - ahead)
            least = -maximum(-behind, -ahead)
            viscosity = maximum(cast(Stencils, self.basis).average(viscosity, axes[:n], axis), (least - own) / 2)
        return viscosity

    def start(self, is_stand_in: bool) -> None:
        now = self.flow.now(self._time)
        points, values = now.pointwise, self._values(now)
        viscosity = points.held(self._term.record(points, values, now.time))
        stiff = self._stiffness(self._term, now, values, viscosity)
        self._shear_peaks = []
        for axes, term in self._shear_terms.items():
            there = self._values(now, axes)
            shear = maximum(self._stiffness(term, now, there, term.record(points, there, now.time)), 0.0)
            both = Tensor.of((axes, axes), [shear, shear * self._fineness_at(axes)])
            self._shear_peaks.append(cast(Stencils, self.basis).peaks(both))
        self._extremes, self._fault = np.zeros(3), ""
        points.read(self._look, [viscosity, stiff, stiff * self._fineness, *values.values()], self._extremes)
        self._names, self._measure, self._is_stand_in = list(values), self.basis.compile(), is_stand_in

    def _stiffness(self, term: Term, now: Instant, values: Mapping[str, Value], viscosity: Value) -> Value:
        """The viscosity that a small wave feels, which is the slope of the stress if that is greater."""
        if not self._uses_strain:
            return viscosity
        steeper = term.record(now.pointwise, {**values, "strain": (1 + _NUDGE) * values["strain"]}, now.time)
        return maximum(viscosity, viscosity + (steeper - viscosity) / _NUDGE)

    def _look(self, viscosity: Array, stiff: Array, local: Array, *fields: Array) -> None:
        own, self._fault = self.flow.model.viscosity, ""
        self._extremes[:] = -viscosity.min(), stiff.max(), local.max()
        if not (np.isfinite(self._extremes).all() and self._extremes[0] <= own * (1 + 1e-12)):
            place = np.unravel_index(np.where(np.isfinite(stiff), viscosity, -np.inf).argmin(), viscosity.shape)
            self._fault, self._extremes[:] = (
                f"{own + viscosity[place]:.3g} at {self.domain.points().name(np.array(place))}",
                np.inf,
            )
        for name, values in zip(self._names, fields, strict=True) if self.inputs else ():
            self._seen[name][...] = values

    def _find(self, time: float) -> Limits:
        """Sets `_explicit`, the rate without a surplus, and `_needed`, the surplus that would stand in for it."""
        self._time.set(time)
        with np.errstate(all="ignore"):
            self._measure()
        for peaks in self._shear_peaks:
            self._extremes[1:] = np.fmax(self._extremes[1:], np.where(np.isfinite(peaks), peaks, 0.0))
        lowest, self._needed, local = self.domain.max(self._extremes)
        if math.isinf(local):
            return Limits(viscous=math.inf)
        rate = self._explicit = self._rate(max(local, 0.0))
        if self._is_implicit:  # with a surplus, advection is stable only as with Euler's method
            thinnest = max(self.flow.model.viscosity - lowest, 1e-300)
            rate = min(rate, max(rate / _MOST_GAIN, self._speed**2 / (2 * thinnest)))
        return Limits(viscous=rate)

    def assess(self, row: Mapping[str, float]) -> None:
        if self._is_stand_in:
            self._is_stand_in = False
        elif row["time"] != self._measured:
            self.watch(row)

    def watch(self, row: Mapping[str, float]) -> None:
        self._speed = row["max_speed"]
        self._measured, self._limits = row["time"], self._find(row["time"])
        if math.isinf(self._limits.viscous):
            fault = next(filter(None, self.domain.comm.allgather(self._fault)))
            raise RunError(
                f"At t = {row['time']:.6g} the whole viscosity is {fault}. "
                "It must be finite and not negative: bound model.extra_viscosity with min or max."
            )

    def limits(self) -> Limits:
        return self._limits

    def limits_at(self, time: float) -> Limits:
        return self._find(time) if self.inputs else Limits()

    def before_step(self, step: int, dt: float) -> None:
        if self._is_implicit:
            needed = 0.0
            for time in (self.flow.time + dt, self.flow.time) if self.inputs else (None,):
                if time is not None and math.isinf(self._find(time).viscous):
                    continue
                needed = max(needed, self._needed * (dt * self._explicit > 1.1))
            self._surplus.set(needed)

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._measured = math.nan
