"""An expression at fixed points, as a function of t alone: the `Signal` that the automatic step follows.

Each nonlinear operation on t is a part with a scale of its own, so that a small pulse counts as much as a large
term beside it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions import intervals
from parlbm.expressions.signal import PIECES, Statistic, fractions, largest, shape_of

Operation = tuple[str, int]
"""A function's name and how many values it takes; or a variable's name and 0."""
Program = list[float | Operation]
_SUMS = ("add", "subtract", "negative", "positive")


@dataclass
class _Node:
    name: str
    operands: list["_Node"]
    code: slice
    """Its stretch of the program."""
    varies: bool
    value: Any = None
    """Of a steady operand."""
    part: int = -1

    @property
    def linear(self) -> bool:
        if self.name in ("multiply", "divide"):
            return not self.operands[1].varies or (self.name == "multiply" and not self.operands[0].varies)
        return self.name in _SUMS or not self.operands


def _tree(program: Program) -> _Node:
    stack: list[_Node] = []
    for i, operation in enumerate(program):
        name, count = ("", 0) if isinstance(operation, float) else operation
        operands = [stack.pop() for _ in range(count)][::-1]
        code = slice(operands[0].code.start if operands else i, i + 1)
        stack.append(_Node(name, operands, code, name == "t" or any(operand.varies for operand in operands)))
    return stack[0]


class Timeline:
    """`evaluate` gives the value of a stretch of `program` that is free of t, and `function` an operation by name."""

    def __init__(
        self, program: Program, evaluate: Callable[[Program], Any], function: Callable[[str], Any], dimensions: int
    ) -> None:
        self._function, self._leading = function, (-1, *[1] * dimensions)
        self._nodes: list[_Node] = []
        """In postfix order, without the sums and steady factors at the top, which can hide nothing."""
        self.parents: list[int] = []
        pending = [(_tree(program), -1)]
        while pending:
            node, parent = pending.pop()
            if not node.varies:
                if parent >= 0:
                    node.value = evaluate(program[node.code])
                    self._nodes.append(node)
                continue
            if node.name == "multiply" and parent < 0 and any(program[o.code] == [0.0] for o in node.operands):
                continue
            # A distance has a corner at 0, which matters only if it shows in the part that it belongs to.
            if not node.linear and not (parent >= 0 and node.name in ("hypot", "sqrt")):
                node.part = len(self.parents)
                self.parents.append(parent)
                parent = node.part
            if parent >= 0:
                self._nodes.append(node)
            pending += [(operand, parent) for operand in node.operands]
        self._nodes.reverse()
        self.piecewise = any(node.varies and node.name in intervals.PIECEWISE for node in self._nodes)

    def _walk(self, time: Any, steady: Callable[[Any], Any], apply: Callable[[_Node, list[Any]], Any]) -> list[Any]:
        """The result for each term."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.varies and node.operands:
                    stack[-len(node.operands) :] = [apply(node, stack[-len(node.operands) :])]
                else:
                    stack.append(time if node.varies else steady(node.value))
        return stack

    def look(self, start: float, stop: float, spacing: float) -> Array:
        rows, shares = np.zeros((len(self.parents), Statistic.COLUMNS)), fractions(PIECES)
        rows[:, Statistic.USED] = 1

        def apply(node: _Node, operands: list[Any]) -> tuple[Array, intervals.Bounds]:
            function = self._function(node.name)
            values = np.asarray(function(*(operand[0] for operand in operands)), dtype=np.float64)
            low, high = intervals.bound(node.name, function, *(operand[1] for operand in operands))
            if node.part >= 0:
                row = rows[node.part]
                row[Statistic.SHAPE] = shape_of(shares, values.__getitem__)
                row[Statistic.WIDTHS] = [largest(width) for width in high - low]
                if node.name not in ("multiply", *intervals.PIECEWISE):  # these are as smooth as their operands
                    above, below = high.max(axis=0) - values.max(axis=0), values.min(axis=0) - low.min(axis=0)
                    row[Statistic.HIDDEN] = largest(np.fmax(above, below))
            if node.name == "where":
                surely, maybe = intervals.truth(operands[0][1])
                for branch, used in zip(node.operands[1:], (np.any(maybe), not np.all(surely)), strict=True):
                    rows[list(_first_parts(branch)), Statistic.USED] = bool(used)
            return values, (low, high)

        times = np.minimum(start + (stop - start) * shares, stop).reshape(self._leading)
        self._walk((times, (times[:-1], times[1:])), lambda value: (value, (value, value)), apply)
        return rows

    def undecided(self, start: float, stop: float) -> dict[int, Any]:
        found: dict[int, Any] = {}
        self._switches(start, stop, {}, found)
        return found

    def may_switch(self, start: float, stop: float, ignored: Mapping[int, Any]) -> bool:
        return self.piecewise and self._switches(start, stop, ignored, {})

    def _switches(self, start: float, stop: float, ignored: Mapping[int, Any], found: dict[int, Any]) -> bool:
        def apply(node: _Node, operands: list[Any]) -> tuple[Any, intervals.Bounds]:
            flags, ranges = map(list, zip(*operands, strict=True))
            low, high = intervals.bound(node.name, self._function(node.name), *ranges)
            if node.name == "where":
                surely, maybe = intervals.truth(ranges[0])
                flags[1:] = flags[1] & maybe, flags[2] & ~surely
            switch = np.False_
            if node.name in intervals.PIECEWISE:
                found[node.part] = intervals.may_switch(node.name, (low, high), *ranges)
                switch = found[node.part] & ~ignored.get(node.part, np.False_)
            for flag in flags:
                switch = switch | flag
            return switch & (low < high), (low, high)

        time = np.False_, (np.float64(start), np.float64(stop))
        return any(flag.any() for flag, _ in self._walk(time, lambda value: (np.False_, (value, value)), apply))


def _first_parts(node: _Node) -> Iterator[int]:
    """Those at or under `node` that lie in no other."""
    pending = [node]
    while pending:
        if (node := pending.pop()).part >= 0:
            yield node.part
        elif node.varies:
            pending += node.operands
