"""The user's expressions in the fields, at the nodes: for the diagnostics, averages and profiles."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.field_names import observable
from parlbm.diagnostics.fields import Fields
from parlbm.errors import InputError
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import as_expression
from parlbm.expressions.terms import Term
from parlbm.grid.points import Points
from parlbm.imex.state import State
from parlbm.kernels.formula import Value
from parlbm.names import normalised
from parlbm.parallel.failure import together
from parlbm.space.pointwise import Pointwise, pointwise_on


class _Plain(Expression):
    """A field by itself."""

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Array:
        return fields[self.text]

    def fields(self, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
        return (self.text,)

    def steps(self) -> list[str]:
        return [self.text]


class Observed:
    """Evaluates expressions whenever it is called. `use` records what is to be done with their values. Collective."""

    def __init__(
        self,
        state: State,
        fields: Fields,
        table: str,
        given: Mapping[str, Any],
        use: Callable[[Pointwise, Iterable[Value]], None],
    ) -> None:
        basis, known = state.basis, observable(state.basis.lattice.dimensions, state.scalars)
        given = {name: normalised(source) if isinstance(source, str) else source for name, source in given.items()}
        for name, source in given.items():
            if isinstance(source, str) and source not in known:
                raise InputError(
                    f"{table}.{name} must be a field's name, or a function as in lambda x, y, t, u1, u2: u1*u2."
                )
        self._terms = [
            Term(basis, (_Plain if isinstance(source, str) else as_expression)(f"{table}.{name}", source), (), known)
            for name, source in given.items()
        ]
        self._domain, self._fields, self._time = basis.domain, fields, 0.0
        self._used = list(dict.fromkeys(name for term in self._terms for name in term.names))
        points = pointwise_on(basis)
        recorded = {name: fields.recorded(points, name) for name in self._used}
        self._derived: dict[str, Any] = dict.fromkeys(name for name, value in recorded.items() if value is None)
        values = {
            name: points.apply(lambda _, name=name: self._derived[name], []) if value is None else value
            for name, value in recorded.items()
        }
        use(points, (term.record(points, values, lambda: self._time) for term in self._terms))
        self._basis, self._run, self._is_checked = basis, basis.compile(), False

    def __call__(self, time: float, dt: float) -> None:
        self._time = time
        self._derived.update({name: self._fields.observed(name, time, dt) for name in self._derived})
        if not self._is_checked:
            self._check(time)
        self._run()

    def _check(self, time: float) -> None:
        """So that a mistake in a function is an error of the input, on all ranks."""
        arrays, points, self._is_checked = dict(self._derived), pointwise_on(self._basis), True
        for name in self._used:
            if (value := self._fields.recorded(points, name)) is not None:
                arrays[name] = np.zeros(self._domain.shape)
                points.read(functools.partial(np.copyto, arrays[name]), [value], arrays)
        self._basis.compile()()
        for term in self._terms:
            with together(self._domain.comm, f"evaluate {term.expression.key}", InputError):
                term.given(arrays).sample(time)
