"""From formulas to one compiled loop over a patch."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels import codegen
from parlbm.kernels.formula import UNSHIFTED, Formula, Operand, Parameter, Shift, Value

Assignment = tuple[Operand, Value]
Bounds = list[tuple[int, int]]
"""A box's start and stop along z, y and x."""
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negate", "maximum", "root")
_LARGE = 200_000
"""On a patch of this many cells, code of its own soon saves the time that it takes to compile."""


class Listing:
    """The formulas as a list of steps, in which what they have in common stands once.

    All are taken from the values before the loop, so an array may be read and written, if only at the cell itself.
    An operand in `inlined` is not read, but computed by its formula there.
    """

    def __init__(
        self,
        assignments: Sequence[Assignment],
        sums: Sequence[Value] = (),
        maxima: Sequence[Value] = (),
        inlined: Mapping[Operand, Value] | None = None,
    ) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.numbers: list[float] = []
        self.operands: dict[Operand, int] = {}
        self.reads: dict[Operand, set[Shift]] = {}
        self.results = np.zeros(len(sums) + len(maxima))
        """After a call of its loop: the sums and then the maxima, which start from 0."""
        self._inlined = inlined or {}
        self._known: dict[Any, int] = {}
        for target, value in assignments:
            self.steps.append(("store", self._list(value), self._index(target)))
        for n, value in enumerate((*sums, *maxima)):
            self.steps.append(("sum" if n < len(sums) else "peak", self._list(value), n))

    @property
    def operations(self) -> int:
        """How much arithmetic it does at each cell."""
        varies: list[bool] = []
        operands = list(self.operands)
        for name, *given in self.steps:
            varies.append(
                not operands[given[0]].uniform
                if name == "read"
                else name in _ARITHMETIC and any(varies[n] for n in given)
            )
        return sum(is_varying and step[0] != "read" for is_varying, step in zip(varies, self.steps, strict=True))

    def _index(self, operand: Operand) -> int:
        return self.operands.setdefault(operand, len(self.operands))

    def _list(self, root: Value) -> int:
        """Without recursion, since a whole step of a long tableau nests deeply."""
        known, steps, pending = self._known, self.steps, [root]
        while pending:
            value = pending[-1]
            if value in known:
                pending.pop()
                continue
            if not isinstance(value, Formula):
                step: tuple[Any, ...] = ("number", len(self.numbers))
                self.numbers.append(value)
            elif isinstance(value, Operand) and value in self._inlined:
                if (formula := self._inlined[value]) in known:
                    known[value] = known[formula]
                else:
                    pending.append(formula)
                continue
            elif value.operation in ("read", "neighbour"):
                operand, shift = value.operands or (value, UNSHIFTED)
                self.reads.setdefault(operand, set()).add(shift)
                step = ("read", self._index(operand), shift)
            elif missing := [operand for operand in value.operands if operand not in known]:
                pending += reversed(missing)
                continue
            else:
                step = (value.operation, *[known[operand] for operand in value.operands])
            known[value] = known.setdefault(step, len(steps))
            if known[value] == len(steps):
                steps.append(step)
        return known[root]


class Loop:
    """A listing, bound to its operands' arrays and ready to call. `shape` is the patch's, without ghosts.

    It begins `before` cells early along each axis. With `single`, the arithmetic is in float32. Numbers and array
    sizes are arguments of the compiled code, so that other runs can use it too.

    In a sweep, an operand may be kept in one of the `rings`: a band of its whole rows, in a few planes that take turns.
    """

    def __init__(
        self,
        shape: Sequence[int],
        listing: Listing,
        single: bool = False,
        before: Sequence[int] = (),
        rings: Mapping[Operand, Array] = {},
    ) -> None:
        self.results = listing.results
        self._numbers = np.array(listing.numbers, dtype=np.float64)
        self._arrays = [rings.get(operand, operand.array) for operand in listing.operands]
        self._operands, self._skips = listing.operands, []
        strides: dict[tuple[int, int], int] = {}
        kinds = []
        for operand, array in zip(listing.operands, self._arrays, strict=True):
            sizes, is_ring = (1, 1, *array.shape)[-3:], operand in rings
            if not array.flags.c_contiguous or array.dtype not in (np.float32, np.float64):
                raise ValueError("A loop takes contiguous arrays of floats.")
            whole = zip(array.shape[::-1], shape[-1:] if is_ring else shape[::-1], strict=False)
            if any(n not in (1, m + 2 * operand.ghost) for n, m in whole):
                raise ValueError(f"An array of shape {array.shape} does not fit a loop over {shape}.")
            plane, row = sizes[1] * sizes[2] * (sizes[0] > 1), sizes[2] * (sizes[1] > 1)
            is_broadcast = sizes[2] == 1 and shape[-1] > 1
            level = codegen.LOOP if isinstance(operand, Parameter) else codegen.ROW if is_broadcast else codegen.CELL
            pair = strides.setdefault((plane, row), len(strides))
            kinds.append(codegen.Storage(array.itemsize, level, pair, sizes[0] * is_ring))
            self._skips.append(array.itemsize * operand.ghost * ((sizes[2] > 1) + (0 if is_ring else plane + row)))
        addresses = [array.ctypes.data + skip for array, skip in zip(self._arrays, self._skips, strict=True)]
        head = [*np.ravel(whole_box(shape, before)), 0, self._numbers.ctypes.data, self.results.ctypes.data]
        self.table = np.array([*head, *addresses, *(n for pair in strides for n in pair)], dtype=np.int64)
        read = {addresses[listing.operands[operand]] for operand in listing.reads}
        steps = sorted(
            enumerate(listing.steps), key=lambda step: step[1][0] == "store" and addresses[step[1][2]] in read
        )
        self.code = codegen.compiled(
            codegen.Blueprint(single, tuple(kinds), tuple(steps), tuple(strides) * bool(math.prod(shape) >= _LARGE))
        )
        self._call: Callable[[], None] = functools.partial(codegen.Function(self.code), self.table.ctypes.data)

    def __call__(self, arrays: Mapping[Operand, Array] | None = None) -> None:
        """`arrays` stand in for those that the operands had, and must be laid out like them. Once an operand has had
        a stand-in, it needs one in every call."""
        if arrays:
            for operand, array in arrays.items():
                n = self._operands[operand]
                self.table[codegen.HEAD + n] = array.ctypes.data + self._skips[n]
        self._call()


def whole_box(shape: Sequence[int], before: Sequence[int] = ()) -> Bounds:
    """What a loop over a patch covers."""
    return [(-early, n) for early, n in zip((0, 0, 0, *before)[-3:], (1, 1, *shape)[-3:], strict=True)]
