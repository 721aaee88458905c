"""Arithmetic that is recorded instead of done, so that a whole stencil can become one loop."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, Union

import numpy as np

from parlbm.arrays import Array

Shift = tuple[int, int, int]
"""Cells along (x, y, z)."""
Value = Union["Formula", float]
UNSHIFTED: Shift = (0, 0, 0)
_OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "maximum": max,
    "root": math.sqrt,
}


class Formula:
    """The value at one cell. Sums with 0 and products with 0 or 1 fold away, so an absent term costs nothing."""

    __slots__ = ("operands", "operation", "reaches", "uniform")
    __array_ufunc__ = None  # NumPy's scalars then leave the arithmetic to us

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands
        self.uniform = True
        """Whether it is the same at every cell."""
        self.reaches = False
        """Whether it reads a neighbour."""
        for operand in operands:
            if isinstance(operand, Formula):
                self.uniform &= operand.uniform
                self.reaches |= operand.reaches

    def __add__(self, other: Value) -> Value:
        if not isinstance(other, _VALUES):
            return NotImplemented
        return self if other == 0 else Formula("add", self, other)

    def __mul__(self, other: Value) -> Value:
        if not isinstance(other, _VALUES):
            return NotImplemented
        return 0.0 if other == 0 else self if other == 1 else Formula("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else Formula("subtract", self, other)

    def __rsub__(self, other: float) -> Value:
        return -self if other == 0 else Formula("subtract", other, self)

    def __neg__(self) -> Value:
        return Formula("negate", self)

    def __truediv__(self, other: Value) -> Value:
        return Formula("divide", self, other) if isinstance(other, Formula) else self * (1 / other)

    def __rtruediv__(self, other: float) -> Value:
        return 0.0 if other == 0 else Formula("divide", other, self)

    def __abs__(self) -> Value:
        return maximum(self, -self)


_VALUES = (Formula, float, int)


class Operand(Formula):
    """An array's entry at the cell. The array is C-contiguous with `ghost` cells all round, or it is broadcast along
    the axes on which it has one entry. It may be supplied later, as long as that is before a loop is bound."""

    __slots__ = ("array", "ghost")

    def __init__(self, array: Array | None = None, ghost: int = 0) -> None:
        super().__init__("read")
        self.array: Any = array
        self.ghost, self.uniform = ghost, False


class Parameter(Operand):
    """A number that may change between the calls of a loop."""

    __slots__ = ()

    def __init__(self, value: float = 0.0) -> None:
        super().__init__(np.array([value], dtype=np.float64))
        self.uniform = True

    def set(self, value: float) -> None:
        self.array[0] = value


def shifted(value: Value, axis: int, cells: int) -> Value:
    """The same formula, `cells` further along `axis` (0 for x)."""
    if not isinstance(value, Formula) or value.uniform or not cells:
        return value
    if value.operation not in ("read", "neighbour"):
        return Formula(value.operation, *(shifted(operand, axis, cells) for operand in value.operands))
    operand, shift = value.operands or (value, UNSHIFTED)
    neighbour = Formula("neighbour", operand, (*shift[:axis], shift[axis] + cells, *shift[axis + 1 :]))
    neighbour.reaches = True
    return neighbour


def current(value: Value) -> float:
    """What a formula of numbers and parameters comes to now."""
    if isinstance(value, Parameter):
        return float(value.array[0])
    return _OPERATIONS[value.operation](*map(current, value.operands)) if isinstance(value, Formula) else value


def maximum(a: Value, b: Value) -> Value:
    return Formula("maximum", a, b) if isinstance(a, Formula) or isinstance(b, Formula) else max(a, b)


def root(value: Value) -> Value:
    return Formula("root", value) if isinstance(value, Formula) else math.sqrt(value)


def square(value: Value) -> Value:
    return value * value


def total(values: Iterable[Any]) -> Any:
    """`sum`, for anything that adds."""
    return sum(values, 0.0)


def symmetric(value: Value, axis: int, weights: Iterable[Value]) -> Value:
    """The arms of a symmetric stencil: weights[0] is that of the two nearest neighbours."""
    return total(w * (shifted(value, axis, m) + shifted(value, axis, -m)) for m, w in enumerate(weights, start=1))
