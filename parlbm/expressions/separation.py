"""Writing a formula as a sum of products, each of a shape in space and a factor that is taken point by point.

The mean of such a product over a cell is the factor times the mean of the shape. So in `-k*u1*(x > a)*(x < b)*(t > 1)`
only `(x > a)*(x < b)` has to be integrated, and only once.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parlbm.arrays import AXES
from parlbm.expressions.timeline import Operation, Program

_MOST_PRODUCTS = 32
_ONE: Program = [1.0]
_WAVE_OPERATIONS = ("add", "subtract", "multiply", "negative", "positive", "sin", "cos")
_HIGHEST_WAVE_POWER = 8


class Product(NamedTuple):
    factor: Program
    """Numbers, t, fields and noise, and whatever cannot be separated from those."""
    shape: Program
    """A function of the coordinates, and of t if it moves. It is empty if there is none."""


@dataclass
class _Part:
    """A stretch of the program that gives one value."""

    program: Program
    uses_space: bool = False
    uses_time: bool = False
    is_pointwise: bool = False
    """Whether it uses a field or noise, which have values only at the grid's points."""
    is_wave: bool = True
    """Whether it varies in space only by sines and polynomials."""
    products: Sequence[Product] = ()


def separate(program: Program) -> list[Product]:
    """Return products whose sum is the program's value."""
    return list(_analyse(program).products)


def is_wave(program: Program) -> bool:
    """Whether the program is made of sines and polynomials, which have no narrow detail."""
    return _analyse(program).is_wave


def _analyse(program: Program) -> _Part:
    stack: list[_Part] = []
    for step in program:
        operands: list[_Part] = []
        if isinstance(step, float):
            part = _Part([step])
        elif step[1] == 0:
            part = _variable(step)
        else:
            operands = [stack.pop() for _ in range(step[1])][::-1]
            part = _operation(step, operands)
        part.products = _products(part, operands)
        stack.append(part)
    return stack[0]


def _variable(step: Operation) -> _Part:
    name = step[0]
    is_coordinate = name in tuple(AXES)
    return _Part([step], is_coordinate, name == "t", is_pointwise=not is_coordinate and name != "t")


def _operation(step: Operation, operands: list[_Part]) -> _Part:
    program = [*itertools.chain.from_iterable(operand.program for operand in operands), step]
    if step[0] == "noise":
        return _Part(program, is_pointwise=True)
    uses_space = any(operand.uses_space for operand in operands)
    return _Part(
        program,
        uses_space,
        uses_time=any(operand.uses_time for operand in operands),
        is_pointwise=any(operand.is_pointwise for operand in operands),
        is_wave=not uses_space or (_keeps_waves(step[0], operands) and all(operand.is_wave for operand in operands)),
    )


def _keeps_waves(name: str, operands: list[_Part]) -> bool:
    if name == "divide":
        return not operands[1].uses_space
    if name == "power":
        return any(operands[1].program == [float(n)] for n in range(_HIGHEST_WAVE_POWER + 1))
    return name in _WAVE_OPERATIONS


def _products(part: _Part, operands: list[_Part]) -> list[Product]:
    if not part.uses_space:
        return [Product(part.program, [])]
    if part.uses_time or part.is_pointwise:
        last = part.program[-1]
        expanded = _expand(last[0], operands) if isinstance(last, tuple) else []
        if 0 < len(expanded) <= _MOST_PRODUCTS:
            return expanded
    return [Product(part.program, [])] if part.is_pointwise else [Product(_ONE, part.program)]


def _expand(name: str, operands: list[_Part]) -> list[Product]:
    """Apply an operation to sums of products. The result is empty if it is not such a sum."""
    first = list(operands[0].products)
    last = list(operands[-1].products)
    match name:
        case "positive":
            return first
        case "negative":
            return _negated(first)
        case "add":
            return first + last
        case "subtract":
            return first + _negated(last)
        case "multiply":
            return [_combined("multiply", one, other) for one in first for other in last]
        case "divide" if len(last) == 1:
            return [_combined("divide", one, last[0]) for one in first]
        case "where" if not (operands[0].uses_space and operands[0].is_pointwise):
            test, if_true, if_false = operands
            opposite = _Part([*test.program, ("logical_not", 1)], test.uses_space)
            return _selected(test, if_true.products) + _selected(opposite, if_false.products)
    return []


def _negated(products: list[Product]) -> list[Product]:
    return [Product([*factor, ("negative", 1)], shape) for factor, shape in products]


def _combined(name: str, one: Product, other: Product) -> Product:
    shape = [*(one.shape or _ONE), *other.shape, (name, 2)] if other.shape else one.shape
    return Product([*one.factor, *other.factor, (name, 2)], shape)


def _selected(test: _Part, products: Sequence[Product]) -> list[Product]:
    """The products where the test holds, and 0 elsewhere."""

    def where(value: Program) -> Program:
        return [*test.program, *value, 0.0, ("where", 3)]

    if test.uses_space:
        return [Product(factor, where(shape or _ONE)) for factor, shape in products if factor != [0.0]]
    return [Product(where(factor), shape) for factor, shape in products if factor != [0.0]]
