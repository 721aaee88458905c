"""The forces that depend on the flow, and the sources, with how fast they can change it."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.expression import Expression
from parlbm.expressions.terms import Term, at_nodes
from parlbm.features.flow import Flow
from parlbm.features.forcing.body_force import SUSPICION
from parlbm.features.protocol import Feature, Instant, Limits
from parlbm.kernels.formula import Parameter, Value, maximum
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Pointwise, pointwise_on
from parlbm.space.tensor import Tensor

_NUDGE = 1e-5
"""The share of a field's size over which a slope is taken."""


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
        self._time, self._nudges = 0.0, {name: Parameter() for name in self._names}
        self._known, self._found = (np.zeros((len(self._names), len(self._names) + 1)) for _ in range(2))
        """A row per driven field: the largest slope along each field, and then the largest value."""

    def force(self, at: Instant) -> Tensor | None:
        return (
            Tensor.of(self.flow.space.vector, [self.source(at, u) for u in self._velocity]) if self.does_work else None
        )

    def source(self, at: Instant, name: str) -> Value:
        return self.terms[name].entry(at.pointwise, at.fields, at.time) if name in self.terms else 0.0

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
            self._note(points, row, -1, middle := term.record(points, values, lambda: self._time))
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

    def _add(self, row: int, column: int, values: Array) -> None:
        """What is not finite is reported when a step meets it."""
        peak = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
        self._found[row, column] = max(self._found[row, column], peak if math.isfinite(peak) else 0.0)

    def start(self, is_stand_in: bool) -> None:
        self._record(self.flow.space)
        self._to_nodes = at_nodes(self.basis, self._used, self._arrays)
        self._to_nodes()
        for name, term in self.terms.items():
            if not is_stand_in:
                sampling.load(self.domain, [term.given(self._arrays)], self.flow.start, periodic=not term.names)
            if term.slopes is not None and not self._state.scalars.keys() & term.names:
                self._known[self._names.index(name), -1] = np.abs(term.at_rest()).max()
        if not self._is_sampled:
            self._arrays.clear()
            del self._to_nodes

    def assess(self, row: Mapping[str, float]) -> None:
        if self._is_sampled:
            self._to_nodes()
        for name, nudge in self._nudges.items():
            ends = ["max_speed"] if name in self._velocity else [f"{name}_min", f"{name}_max"]
            nudge.set(_NUDGE * max(1e-30, *(abs(row[end]) for end in ends)) if any(row[end] for end in ends) else 1e-9)
        self._limits = self._find_limits(self.flow.inside(row["time"]))

    def limits(self) -> Limits:
        return self._limits

    def limits_at(self, time: float) -> Limits:
        return self._find_limits(time) if self.inputs else Limits()

    def _find_limits(self, time: float) -> Limits:
        """The largest force, and the fastest rate at which the fields can drive each other."""
        self._time, d = time, len(self._velocity)
        self._found[...] = self._known
        self._measure()
        found = np.reshape(self.domain.max(self._found.ravel()), self._found.shape)
        # The pressure ties the velocity's components together, so they count as one.
        slopes = np.column_stack([np.linalg.norm(found[:, :d], axis=1), found[:, d:-1]])
        slopes = np.vstack([slopes[:d].max(axis=0), slopes[d:]])
        rate = float(np.abs(np.linalg.eigvals(np.minimum(slopes, 1e150))).max())
        return Limits(force=float(found[:d, -1].max()), rate=self.domain.max([rate])[0])
