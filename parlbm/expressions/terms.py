"""A force, a source or a diagnostic that may use the velocity and the scalars.

An expression's checked steps become formulas, and so part of the compiled loops. What uses no field and no time is
evaluated once. Operations that formulas lack, and Python functions, are left to NumPy.
"""

import functools
import inspect
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, suggest
from parlbm.expressions import sampling
from parlbm.kernels.formula import Formula, Parameter, Value, maximum, total
from parlbm.lattice import Indices
from parlbm.space.pointwise import NodalPoints, Points, points_of
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor

Time = Callable[[], float]
_FORMULAS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda a: a,
    "abs": abs,
    "maximum": maximum,
    "minimum": lambda a, b: -maximum(-a, -b),
}
_SUMS = ("add", "subtract", "negative", "positive")


def fields_used(key: str, source: Any, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
    """A function names them by its parameters after t. One with a default keeps that."""
    if hasattr(source, "steps") or not callable(source):
        return tuple(source.fields) if hasattr(source, "steps") else ()
    try:
        parameters = [
            p for p in inspect.signature(source).parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ]
    except (TypeError, ValueError):
        return ()
    leading = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY][: dimensions + 1]
    names = tuple(p.name for p in parameters if p.name not in leading and p.default is p.empty)
    if early := [name for name in leading if name in known]:
        first = ", ".join([*"xyz"[:dimensions], "t"])
        raise InputError(f"The function for {key} must take {first} first, and {early[0]} after them.")
    for name in set(names) - set(known):
        raise InputError(f"The function for {key} takes '{name}', which is not a field. {suggest(name, known)}")
    return names


class Dependent:
    """One component, at the points of the indices `at`."""

    def __init__(self, basis: Recorded, key: str, source: Any, at: Indices, known: Collection[str]) -> None:
        self._basis, self._domain, self.key, self._source, self.at = basis, basis.domain, key, source, at
        self.names, self._offset = fields_used(key, source, basis.lattice.dimensions, known), basis.offset(at)
        self._steps = source.steps() if hasattr(source, "steps") else None
        self._steady: dict[int, Value] = {}
        self._rest: Value | None = None
        self.varies = sampling.depends_on_time(source)
        self.slopes = None if self.varies else _slopes(self._steps or [0.0])
        """If it is a steady term plus multiples of the fields: those factors."""

    def given(self, fields: Mapping[str, Array]) -> sampling.Input:
        """As a function of the coordinates and t, for the arrays that `fields` has when it is called."""

        def function(*at: Any) -> Any:
            return self._source(*at, **{name: _read_only(fields[name]) for name in self.names})

        function.broadcasts = self._steps is not None  # type: ignore[attr-defined]
        return sampling.Input(self.key, function if self.names else self._source, self._offset)

    def in_time(self, fields: Mapping[str, Array]) -> list[sampling.Input]:
        """What the steps must follow: each part that uses no field, and the whole unless it is linear in those."""
        steps = self._steps or []
        parts = [sampling.Input(self.key, step, self._offset) for step in steps if sampling.depends_on_time(step)]
        varies: list[bool] = []
        is_linear = bool(steps)
        for step in steps:
            operands = [varies.pop() for _ in range(step[1])] if isinstance(step, tuple) else []
            if any(operands):
                is_linear &= step[0] in _SUMS or (step[0] == "multiply" and not all(operands))
            varies.append(any(operands) or sampling.depends_on_time(step))
        return parts + [self.given(fields)] * (self.varies and not is_linear)

    def values(self, points: Points, fields: Mapping[str, Tensor]) -> dict[str, Value]:
        return {name: points.value(fields[name], self.at) for name in self.names}

    def record(self, points: Points, values: Mapping[str, Value], time: Time) -> Value:
        if self._steps is None and self.names:

            def call(*arrays: Array) -> Array:
                return sampling.sample(self._domain, *self.given(dict(zip(self.names, arrays, strict=True))), time())

            return points.apply(call, [values[name] for name in self.names])
        stack: list[Value] = []
        for n, step in enumerate(self._steps or [self._source]):
            if isinstance(step, tuple) and self._steps:
                stack[-step[1] :] = [_operate(points, step[0], step[2], stack[-step[1] :])]
            else:
                stack.append(
                    values[step] if isinstance(step, str) and self._steps else self._free(points, n, step, time)
                )
        return stack[0]

    def _free(self, points: Points, n: int, source: Any, time: Time) -> Value:
        """A part that uses no field."""
        domain, at = self._domain, self._domain.coordinates(self._offset)
        if isinstance(source, float):
            return source
        if not sampling.depends_on_time(source):
            if n not in self._steady:
                sample = source(*at, 0.0) if self._steps else sampling.sample(domain, self.key, source, self._offset)
                self._steady[n] = points.steady(sample)
            return self._steady[n]
        if self._steps and np.ndim(source(*at, 0.0)) == 0:
            number = Parameter()
            self._basis.program.call(lambda: number.set(source(*at, time())))
            return number
        return points.apply(lambda: sampling.sample(domain, self.key, source, self._offset, time()), [])

    def entry(self, points: Points, fields: Mapping[str, Tensor], time: Time) -> Value:
        """As that of a tensor. What is linear needs no Fourier transform."""
        if self.slopes is None or not isinstance(points, NodalPoints):
            return points.entry(self.record(points, self.values(points, fields), time), self.at)
        if self._rest is None:
            rest = np.array(self.at_rest()[None], dtype=np.float64)
            self._rest = self._basis.sampled((self.at,), rest, self.key).entries[0]
        return total([self._rest, *(a * points.moved(fields[name], self.at) for name, a in self.slopes.items())])  # type: ignore[no-any-return]

    def at_rest(self) -> Array:
        """The steady term of one that has `slopes`."""
        return sampling.sample(self._domain, *self.given(dict.fromkeys(self.names, np.zeros(()))), 0.0)


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _operate(points: Points, name: str, function: Callable[..., Any], operands: list[Value]) -> Value:
    first, last = operands[0], operands[-1]
    if name == "power" and isinstance(first, Formula) and isinstance(last, float) and last in range(1, 9):
        return functools.reduce(operator.mul, [first] * int(last))
    if name in _FORMULAS and not (name == "divide" and last == 0):
        return _FORMULAS[name](*operands)

    def call(*arrays: Array) -> Any:
        given = iter(arrays)
        with np.errstate(all="ignore"):
            return function(*(next(given) if isinstance(operand, Formula) else operand for operand in operands))

    return points.apply(call, [operand for operand in operands if isinstance(operand, Formula)])


def _slopes(steps: list[Any]) -> dict[str, float] | None:
    stack: list[Any] = []
    for step in steps:
        if not isinstance(step, tuple):
            stack.append(step if isinstance(step, float) else {step: 1.0} if isinstance(step, str) else {})
            continue
        (name, count, function), operands = step, stack[-step[1] :]
        is_number = [isinstance(operand, float) for operand in operands]
        names = {key for operand in operands if isinstance(operand, dict) for key in operand}
        if (
            name not in _SUMS
            and not (name == "multiply" and any(is_number))
            and not (name == "divide" and is_number[1] and operands[1])
        ):
            return None
        factors = [o if isinstance(o, dict) else dict.fromkeys(names, o * (name not in _SUMS)) for o in operands]
        stack[-count:] = [
            {key: float(function(*(factor.get(key, 0.0) for factor in factors))) for key in sorted(names)}
        ]
    return stack[0] if isinstance(stack[0], dict) else {}


def at_nodes(basis: Recorded, fields: Mapping[str, Tensor], arrays: dict[str, Array]) -> Callable[[], object]:
    """What puts a copy of each field, averaged to the nodes, in `arrays`."""
    points = points_of(basis)
    for name, field in fields.items():
        arrays[name] = np.zeros(basis.domain.shape)
        points.read(functools.partial(np.copyto, arrays[name]), [points.value(field, ())])
    return basis.compile()
