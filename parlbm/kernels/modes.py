"""Between a list of the kept Fourier modes and the rows of a transform, each of which begins with `counts` of them.

Both arrays have the components along their first axis.
"""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import at, kernel, put


@kernel
def spread(rows: Array, modes: Array, counts: Array, turn: bool) -> None:
    """As floats, real and imaginary parts in turn. With `turn`, the modes are multiplied by i."""
    for component in range(len(modes)):
        first, target = 0, rows[component]
        for j in range(len(counts)):
            count = 2 * counts[j]
            if turn:
                for i in range(counts[j]):
                    put(target, j, 2 * i, -at(modes, component, first + 2 * i + 1))
                    put(target, j, 2 * i + 1, at(modes, component, first + 2 * i))
            else:
                for i in range(count):
                    put(target, j, i, at(modes, component, first + i))
            target[np.uintp(j), count:] = 0.0
            first += count


@kernel
def collect(modes: Array, rows: Array, counts: Array, turn: bool, factor: float) -> None:
    """The way back, times `factor`."""
    for component in range(len(modes)):
        first, source = 0, rows[component]
        for j in range(len(counts)):
            if turn:
                for i in range(counts[j]):
                    put(modes, component, first + 2 * i, factor * at(source, j, 2 * i + 1))
                    put(modes, component, first + 2 * i + 1, -factor * at(source, j, 2 * i))
            else:
                for i in range(2 * counts[j]):
                    put(modes, component, first + i, factor * at(source, j, i))
            first += 2 * counts[j]
