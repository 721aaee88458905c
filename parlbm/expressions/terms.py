"""Recording a force, a source or a diagnostic that may use the velocity and the scalars.

An expression's checked steps become formulas, and so part of the compiled loops. What uses no field and no time is
evaluated once. Operations that formulas lack, and Python functions, are left to NumPy.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.expression import Expression, Input
from parlbm.grid.points import Points
from parlbm.kernels.formula import Formula, Parameter, Value, maximum, root, total
from parlbm.lattice import Indices
from parlbm.space.pointwise import NodalPointwise, Pointwise, pointwise_on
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
    "sqrt": root,
    "maximum": maximum,
    "minimum": lambda a, b: -maximum(-a, -b),
}
_SUMS = ("add", "subtract", "negative", "positive")


class _Bound(Expression):
    """An expression, for the fields that `arrays` has when it is evaluated."""

    def __init__(self, expression: Expression, names: tuple[str, ...], arrays: Mapping[str, Array]) -> None:
        super().__init__(expression.key, expression.text)
        self._expression, self._names, self._arrays, self.uses_time = expression, names, arrays, expression.uses_time
        self.is_opaque = True

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        return self._expression.evaluate(
            points, *time, **{name: _read_only(self._arrays[name]) for name in self._names}
        )


class Term:
    """An expression in the `known` fields, at the points of the indices `at`; or at other `points`, where it can only
    be sampled."""

    def __init__(
        self, basis: Recorded, expression: Expression, at: Indices, known: Collection[str], points: Points | None = None
    ) -> None:
        self._basis, self.expression, self.at, self._points = basis, expression, at, points or basis.points(at)
        self.names, self._steps = expression.fields(basis.lattice.dimensions, known), expression.steps()
        self._is_black_box = expression.is_opaque and bool(self.names)
        self._divides = any(
            isinstance(step, tuple) and step[0] == "divide" and isinstance(divisor, str | tuple)
            for divisor, step in itertools.pairwise(self._steps)
        )
        self._steady: dict[int, Value] = {}
        self._rest: Value | None = None
        self.slopes = None if expression.uses_time else _slopes(self._steps)
        """If it is a steady term plus multiples of the fields: those factors."""

    def given(self, fields: Mapping[str, Array]) -> Input:
        """As a function of the coordinates and t, for the arrays that `fields` has when it is sampled."""
        return Input(_Bound(self.expression, self.names, fields) if self.names else self.expression, self._points)

    def in_time(self, fields: Mapping[str, Array]) -> list[Input]:
        """What the steps must follow: each part that uses no field, and the whole unless it is linear in those."""
        if self._is_black_box:
            return [self.given(fields)]
        parts, is_linear = [], True
        varies: list[bool] = []
        for step in self._steps:
            operands = [varies.pop() for _ in range(step[1])] if isinstance(step, tuple) else []
            if any(operands):
                is_linear &= step[0] in _SUMS or (step[0] == "multiply" and not all(operands))
            if is_timed := isinstance(step, Expression) and step.uses_time:
                parts.append(Input(step, self._points))
            varies.append(any(operands) or is_timed)
        return parts if is_linear else [*parts, self.given(fields)]

    def values(self, points: Pointwise, fields: Mapping[str, Tensor]) -> dict[str, Value]:
        return {name: points.value(fields[name], self.at) for name in self.names}

    def record(self, points: Pointwise, values: Mapping[str, Value], time: Time) -> Value:
        if self._is_black_box:

            def call(at: Points, *arrays: Array) -> Any:
                return self.given(dict(zip(self.names, arrays, strict=True))).expression.evaluate(at, time())

            return points.apply(call, [values[name] for name in self.names], self.at)
        stack: list[Value] = []
        for n, step in enumerate(self._steps):
            if isinstance(step, tuple):
                stack[-step[1] :] = [_operate(points, self.at, step[0], step[2], stack[-step[1] :])]
            elif isinstance(step, Expression):
                stack.append(self._free(points, n, step, time))
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def _free(self, points: Pointwise, n: int, part: Expression, time: Time) -> Value:
        """A part that uses no field."""
        if not part.uses_time:
            if n not in self._steady:
                self._steady[n] = points.steady(lambda at: part.evaluate(at, 0.0), self.at)
            return self._steady[n]
        if part.is_uniform:
            number = Parameter()
            self._basis.program.call(lambda: number.set(part.evaluate(self._points, time())), [], [number])
            return number
        return points.apply(lambda at: part.evaluate(at, time()), [], self.at)

    def entry(self, points: Pointwise, fields: Mapping[str, Tensor], time: Time) -> Value:
        """As that of a tensor. What is linear needs no Fourier transform."""
        if self.slopes is None or not isinstance(points, NodalPointwise):
            return points.entry(self.record(points, self.values(points, fields), time), self.at)
        if self._rest is None:
            rest = np.array(self.at_rest()[None], dtype=np.float64)
            self._rest = self._basis.sampled((self.at,), rest, self.expression.key).entries[0]
        return total([self._rest, *(a * points.moved(fields[name], self.at) for name, a in self.slopes.items())])  # type: ignore[no-any-return]

    def divisors(self, fields: Mapping[str, Array], time: float) -> list[Any]:
        """The values of those that use a field. The term has a pole where one changes its sign."""
        stack: list[tuple[Any, bool]] = []
        found = []
        for step in self._steps if self._divides else ():
            if isinstance(step, tuple):
                values, use_fields = zip(*stack[-step[1] :], strict=True)
                if step[0] == "divide" and use_fields[1]:
                    found.append(values[1])
                stack[-step[1] :] = [(step[2](*values), True)]
            elif isinstance(step, str):
                stack.append((fields[step], True))
            else:
                stack.append((step.evaluate(self._points, time) if isinstance(step, Expression) else step, False))
        return found

    def at_rest(self) -> Array:
        """The steady term of one that has `slopes`."""
        return self.given(dict.fromkeys(self.names, np.zeros(()))).sample(0.0)


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _operate(points: Pointwise, at: Indices, name: str, function: Callable[..., Any], operands: list[Value]) -> Value:
    first, last = operands[0], operands[-1]
    if name == "power" and isinstance(first, Formula) and isinstance(last, float) and last in range(1, 9):
        return functools.reduce(operator.mul, [first] * int(last))
    if name in _FORMULAS and not (name == "divide" and last == 0):
        return _FORMULAS[name](*operands)

    def call(_: Points, *arrays: Array) -> Any:
        given = iter(arrays)
        with np.errstate(all="ignore"):
            return function(*(next(given) if isinstance(operand, Formula) else operand for operand in operands))

    return points.apply(call, [operand for operand in operands if isinstance(operand, Formula)], at)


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
    points = pointwise_on(basis)
    for name, field in fields.items():
        arrays[name] = np.zeros(basis.domain.shape)
        points.read(functools.partial(np.copyto, arrays[name]), [points.value(field, ())], arrays)
    return basis.compile()
