"""The forces that depend on the flow, and the sources, with how fast they can change it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.expression import Expression
from parlbm.expressions.terms import Term, at_nodes
from parlbm.features.flow import Flow
from parlbm.features.forcing.step_check import StepCheck
from parlbm.features.forcing.strength import SUSPICION, strength
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.grid.statements import Action
from parlbm.kernels.formula import Parameter, Value, maximum
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Pointwise, pointwise_on
from parlbm.space.tensor import Tensor

_NUDGE = 1e-5
"""The share of a field's range over which a slope is taken."""
_TOLERANCE = 0.01
"""The share of its range by which a step may move a field for reasons that were not foreseen."""


class Feedback(Feature):
    """Expressions in the `known` fields, by the name of the field that each drives."""

    subject = "a force or a source"

    def __init__(self, flow: Flow, expressions: Mapping[str, Expression], known: Sequence[str]) -> None:
        super().__init__(flow)
        velocity, self._state, self._names = self.basis.lattice.velocity, flow.state, list(known)
        self.terms = {
            name: Term(self.basis, given, velocity.get(name, ()), known) for name, given in expressions.items()
        }
        self._velocity, self._limits = list(velocity), Limits()
        self._arrays: dict[str, Array] = {}
        self.inputs = [given for term in self.terms.values() for given in term.in_time(self._arrays)]
        self._is_sampled = any(given.expression.is_opaque for given in self.inputs)
        self.may_run_away = any(name not in velocity or term.slopes is None for name, term in self.terms.items())
        self.does_work = not velocity.keys().isdisjoint(self.terms)
        self.suspicion = SUSPICION if self.does_work else None
        self._checks = {name: StepCheck(name, t) for name, t in self.terms.items() if t.names and t.slopes is None}
        self.checks_steps = bool(self._checks)
        self._time, self._nudges = 0.0, {name: Parameter() for name in self._names}
        self._seen = {name: [math.inf, -math.inf] for name in self._names}
        """The least and the greatest value of each field so far."""
        self._known, self._found = (np.zeros((len(self._names),) * 2) for _ in range(2))
        """A row per driven field: the largest slope along each field."""
        self._steady_forces: list[Limits] = []
        self._forces: list[Limits] = []

    def force(self, at: Instant) -> Tensor | None:
        return (
            Tensor.of(self.flow.space.vector, [self.source(at, u) for u in self._velocity]) if self.does_work else None
        )

    def source(self, at: Instant, name: str) -> Value:
        if name not in self._checks or not isinstance(at, Stage):
            return self.terms[name].entry(at.pointwise, at.fields, at.time) if name in self.terms else 0.0
        return at.pointwise.entry(self._checked(at, name, self._checks[name].compare), self.terms[name].at)

    def _checked(self, at: Instant, name: str, check: Callable[..., None]) -> Value:
        """Records a term, and a call of `check` with its values."""
        term, points = self.terms[name], at.pointwise
        fields = {other: points.held(value) for other, value in term.values(points, at.fields).items()}
        value = points.held(term.record(points, fields, at.time))
        points.read(lambda *arrays: check(at.time(), *arrays), [value, *fields.values()], self._checks[name])
        return value

    def _record_checks(self, method: Callable[..., None]) -> Action:
        at = Instant(self._state.named(), lambda: self.flow.inside(self._time), pointwise_on(self.basis))
        for name, check in self._checks.items():
            self._checked(at, name, functools.partial(method, check))
        return self.basis.compile()

    def uniform_force(self) -> list[float] | None:
        return None if self.does_work else [0.0] * len(self._velocity)

    def _record(self, space: Operators) -> None:
        state, points, fields = self._state, pointwise_on(self.basis), self._state.named()
        for name, term in self.terms.items():
            row = self._names.index(name)
            for other, slope in (term.slopes or {}).items():
                self._known[row, self._names.index(other)] = abs(slope)
            if term.slopes is not None and (name in state.scalars or not state.scalars.keys() & term.names):
                continue
            values = term.values(points, fields)
            middle = term.record(points, values, lambda: self._time)
            if name in self._velocity:
                points.read(functools.partial(self._weigh, row), [middle], self._forces)
            for other in term.names if term.slopes is None else ():
                nudge = self._nudges[other]
                up, down = (
                    abs(term.record(points, values | {other: values[other] + way * nudge}, lambda: self._time) - middle)
                    for way in (1, -1)
                )
                # The smaller of the two, so that a jump does not count.
                self._note(points, row, self._names.index(other), -maximum(-up, -down) / nudge)
        used = {other for term in self.terms.values() for other in term.names}
        if self.terms.keys() & self._velocity:  # a flow that carries a scalar across its gradient changes it
            for name in filter(used.__contains__, state.scalars):
                for axis, part in enumerate(space.gradient(fields[name]).parts()):
                    self._note(points, self._names.index(name), axis, points.value(part, (axis,)))
        self._measure = state.basis.compile()
        self._used = {name: field for name, field in fields.items() if name in used}

    def _note(self, points: Pointwise, row: int, column: int, value: Value) -> None:
        points.read(functools.partial(self._add, row, column), [value], self._found)

    def _weigh(self, axis: int, values: Array) -> None:
        self._forces.append(strength(self.domain, values, axis))

    def _add(self, row: int, column: int, values: Array) -> None:
        """What is not finite is reported when a step meets it."""
        peak = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
        self._found[row, column] = max(self._found[row, column], peak if math.isfinite(peak) else 0.0)

    def start(self, is_stand_in: bool) -> None:
        self._record(self.flow.space)
        self._begin_checks, self._end_checks = map(self._record_checks, (StepCheck.begin, StepCheck.end))
        self._to_nodes = at_nodes(self.basis, self._used, self._arrays)
        self._to_nodes()
        for name, term in self.terms.items():
            if not is_stand_in:
                sampling.load(self.domain, [term.given(self._arrays)], self.flow.start, periodic=not term.names)
            if name in self._velocity and term.slopes is not None and not self._state.scalars.keys() & term.names:
                self._steady_forces.append(strength(self.domain, term.at_rest(), self._names.index(name)))
        if not self._is_sampled:
            self._arrays.clear()
            del self._to_nodes

    def assess(self, row: Mapping[str, float]) -> None:
        if self._is_sampled:
            self._to_nodes()
        for name, nudge in self._nudges.items():
            ends = (0.0, row["max_speed"]) if name in self._velocity else (row[f"{name}_min"], row[f"{name}_max"])
            low, high = self._seen[name] = [min(self._seen[name][0], ends[0]), max(self._seen[name][1], ends[1])]
            nudge.set(max(_NUDGE * (high - low), 1e-9 * max(-low, high), 1e-35) if low or high else 1e-9)
        self._limits, self._began = self._find_limits(self.flow.inside(row["time"])), row["time"]
        for name, check in self._checks.items():
            check.slopes = dict(zip(self._names, self._found[self._names.index(name)].tolist(), strict=True))

    def before_step(self, step: int, dt: float) -> None:
        self._time = self._began
        self._begin_checks()

    def accepts(self, time: float, dt: float) -> bool:
        self._time = time
        self._end_checks()
        errors = self.domain.max([math.inf if c.has_jumped else dt * c.surprise for c in self._checks.values()])
        return all(map(self._is_small, self._checks, errors))

    def _is_small(self, name: str, error: float) -> bool:
        """Beside the field's range, which this step may have widened."""
        low, high = self._seen[name]
        if math.isinf(error) or error <= _TOLERANCE * (high - low):
            return math.isfinite(error)
        kind, array = (
            (self.flow.space.vector, self._state.u)
            if name in self._velocity
            else (SCALAR, self._state.scalars[name].array)
        )
        values = self.basis.at_points(kind, array)
        high, low = self.domain.max([max(high, values.max()), -min(low, values.min())])
        return error <= max(_TOLERANCE * (high + low), 1e-12 * max(high, low))

    def memory(self) -> dict[str, Any]:
        return {"ranges_seen": self._seen}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._seen = {name: memory.get("ranges_seen", {}).get(name, [math.inf, -math.inf]) for name in self._names}

    def limits(self) -> Limits:
        return self._limits

    def limits_at(self, time: float) -> Limits:
        return self._find_limits(time) if self.inputs else Limits()

    def _find_limits(self, time: float) -> Limits:
        """The largest force, and the fastest rate at which the fields can drive each other."""
        self._time, d = time, len(self._velocity)
        self._found[...], self._forces[:] = self._known, self._steady_forces
        self._measure()
        found = self._found
        found[...] = np.reshape(self.domain.max(found.ravel()), found.shape)
        # The pressure ties the velocity's components together, so they count as one.
        slopes = np.column_stack([np.linalg.norm(found[:, :d], axis=1), found[:, d:]])
        slopes = np.vstack([slopes[:d].max(axis=0), slopes[d:]])
        rate = float(np.abs(np.linalg.eigvals(np.minimum(slopes, 1e150))).max())
        return Limits.largest(self._forces)._replace(rate=self.domain.max([rate])[0])
