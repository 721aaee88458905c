"""Several loops that take turns, one plane of a band of rows at a time, so that what they share stays in the cache."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parlbm.arrays import Array
from parlbm.kernels.jit import kernel
from parlbm.kernels.loop import Bounds, Loop

_TABLE = 4
"""A turn is a row of numbers: its loop's code, its lead, the start and stop of its planes, and the loop's table."""


class Turn(NamedTuple):
    loop: Loop
    box: Bounds
    lead: int = 0
    """How many planes it runs ahead."""
    ring_row: int = 0
    """The row with which the rings begin."""


class Wavefront:
    """Takes one band after the other. In each it goes through the planes, and at each plane through the turns."""

    def __init__(self, bands: Sequence[Sequence[Turn]]) -> None:
        turns = [turn for band in bands for turn in band]
        self._loops = {turn.loop for turn in turns}  # they keep their arrays alive
        self._rows = np.zeros(
            (len(turns), _TABLE + max((loop.table.size for loop in self._loops), default=0)), np.int64
        )
        for row, (loop, box, lead, ring_row) in zip(self._rows, turns, strict=True):
            row[: _TABLE + loop.table.size] = loop.code, lead, *box[0], *loop.table
            row[_TABLE : _TABLE + 7] = *np.ravel(box), ring_row
        self._ends = np.cumsum([0, *(len(band) for band in bands if band)], dtype=np.int64)

    def __call__(self) -> None:
        _take_turns(self._rows, self._ends, self._rows.ctypes.data)


@intrinsic
def _call(typing: Any, code: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [ir.IntType(64)]).as_pointer())
        builder.call(function, arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), emit


@kernel
def _take_turns(rows: Array, ends: Array, address: int) -> None:
    for band in range(ends.size - 1):
        first, stop = 2**62, -(2**62)
        for n in range(ends[band], ends[band + 1]):
            first, stop = min(first, rows[n, 2] - rows[n, 1]), max(stop, rows[n, 3] - rows[n, 1])
        for front in range(first, stop):
            for n in range(ends[band], ends[band + 1]):
                plane = front + rows[n, 1]
                if rows[n, 2] <= plane < rows[n, 3]:
                    rows[n, _TABLE], rows[n, _TABLE + 1] = plane, plane + 1
                    _call(rows[n, 0], address + 8 * (n * rows.shape[1] + _TABLE))  # type: ignore[call-arg]
