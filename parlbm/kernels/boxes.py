"""Copying boxes of cells."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from parlbm.arrays import Array
from parlbm.kernels.jit import inline, kernel


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, arguments[1:])
        operands = [builder.bitcast(entry, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8"), operands)
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


@inline
def _copy_plane(target: Array, source: Array, box: Array, k: int) -> None:
    planes, rows, columns, to, to_plane, to_row, start, plane, row = box
    to, start = to + k * to_plane, start + k * plane
    if columns > 8:
        for j in range(rows):
            for i in range(columns):
                target[np.uintp(to + j * to_row + i)] = source[np.uintp(start + j * row + i)]
        return
    # Too short a row to be worth a loop of its own, or for the processor to foresee the next.
    for j in range(rows if k + 1 < planes else 0):
        _prefetch(target, to + to_plane + j * to_row)  # type: ignore[call-arg]
        _prefetch(source, start + plane + j * row)  # type: ignore[call-arg]
    for i in range(columns):
        for j in range(rows):
            target[np.uintp(to + j * to_row + i)] = source[np.uintp(start + j * row + i)]


@kernel
def copy_boxes(target: Array, source: Array, boxes: Array) -> None:
    """Between flat arrays. A row of `boxes` holds the numbers of planes, rows and columns; and then, for the target
    and for the source, the first entry and the strides of planes and rows.

    The boxes take turns by planes, since those at the two ends of a row share cache lines. None may read what another
    writes.
    """
    planes = 0
    for box in boxes:
        planes = max(planes, box[0])
    for k in range(planes):
        for box in boxes:
            if k < box[0]:
                _copy_plane(target, source, box, k)
