"""The forces that depend on the flow, and the sources, with how fast they can change it."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.terms import Dependent, at_nodes
from parlbm.imex.state import State
from parlbm.kernels.formula import Parameter, Value, maximum
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Points, points_of

_NUDGE = 1e-5
"""The share of a field's size over which a slope is taken."""


class Feedback:
    """`terms` are by the name of the field that each drives. Making one records programs; `start` needs the state."""

    def __init__(self, state: State, space: Operators, terms: Mapping[str, Dependent]) -> None:
        self._state, self._domain, self.terms = state, state.basis.domain, terms
        self._velocity, self._names = list(state.basis.lattice.velocity), list(state.named())
        self._arrays: dict[str, Array] = {}
        self.inputs = [given for term in terms.values() for given in term.in_time(self._arrays)]
        self._is_sampled = any(not hasattr(given.source, "timeline") for given in self.inputs)
        self.varies = any(term.varies for term in terms.values())
        self.may_run_away = any(name in state.scalars or term.slopes is None for name, term in terms.items())
        """Whether its rate can grow within a step, by what that step itself does."""
        self._time, self._nudges = 0.0, {name: Parameter() for name in self._names}
        self._known, self._found = (np.zeros((len(self._names), len(self._names) + 1)) for _ in range(2))
        """A row per driven field: the largest slope along each field, and then the largest value."""
        self._record(space)

    def _record(self, space: Operators) -> None:
        state, points, fields = self._state, points_of(self._state.basis), self._state.named()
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

    def _note(self, points: Points, row: int, column: int, value: Value) -> None:
        points.read(functools.partial(self._add, row, column), [value])

    def _add(self, row: int, column: int, values: Array) -> None:
        """What is not finite is reported when a step meets it."""
        peak = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
        self._found[row, column] = max(self._found[row, column], peak if math.isfinite(peak) else 0.0)

    def start(self, time: float, checks: bool) -> None:
        """Collective."""
        domain, self._to_nodes = self._domain, at_nodes(self._state.basis, self._used, self._arrays)
        self._to_nodes()
        for name, term in self.terms.items():
            if checks:
                sampling.load(domain, domain.scalar(), *term.given(self._arrays), time, periodic=not term.names)
            if term.slopes is not None and not self._state.scalars.keys() & term.names:
                self._known[self._names.index(name), -1] = np.abs(term.at_rest()).max()
        if not self._is_sampled:
            self._arrays.clear()
            del self._to_nodes

    def look(self, latest: Mapping[str, float]) -> None:
        """At a new state, with its diagnostics. Collective."""
        if self._is_sampled:
            self._to_nodes()
        for name, nudge in self._nudges.items():
            ends = ["max_speed"] if name in self._velocity else [f"{name}_min", f"{name}_max"]
            nudge.set(
                _NUDGE * max(1e-30, *(abs(latest[end]) for end in ends)) if any(latest[end] for end in ends) else 1e-9
            )

    def assess(self, time: float) -> tuple[float, float]:
        """The largest force, and the fastest rate at which the fields can drive each other. Collective."""
        self._time, d = time, len(self._velocity)
        self._found[...] = self._known
        self._measure()
        found = np.reshape(self._domain.max(self._found.ravel()), self._found.shape)
        # The pressure ties the velocity's components together, so they count as one.
        slopes = np.column_stack([np.linalg.norm(found[:, :d], axis=1), found[:, d:-1]])
        slopes = np.vstack([slopes[:d].max(axis=0), slopes[d:]])
        rate = float(np.abs(np.linalg.eigvals(np.minimum(slopes, 1e150))).max())
        return float(found[:d, -1].max()), self._domain.max([rate])[0]
