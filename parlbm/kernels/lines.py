"""Between lines, indexed [outer, point, inner], and two parts of them.

With `mirror`, the parts are the sums and the differences of the points that mirror each other, and points that have no
image follow the sums. Without, they are the first points and the next. A part is indexed [outer, point, 0] if
`is_last`, and else [point, outer, inner].
"""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import at, kernel, put


@kernel
def fold(even: Array, odd: Array, lines: Array, is_last: bool, mirror: bool) -> None:
    half, pairs = (even.shape[1], odd.shape[1]) if is_last else (len(even), len(odd))
    last = half + pairs - 1
    for k in range(len(lines)):
        line = lines[k]
        if is_last:
            sums, differences = even[k], odd[k]
            for j in range(half):
                put(sums, j, 0, at(line, j, 0))
            for j in range(pairs):
                a, b = at(line, j, 0), at(line, last - j if mirror else half + j, 0)
                put(sums, j, 0, 0.5 * (a + b) if mirror else a)
                put(differences, j, 0, 0.5 * (a - b) if mirror else b)
            continue
        for j in range(half):
            sums, differences = even[j], odd[j] if j < pairs else even[j]
            other = j if j >= pairs else last - j if mirror else half + j
            for i in range(line.shape[1]):
                a, b = at(line, j, i), at(line, other, i)
                put(differences, k, i, 0.5 * (a - b) if mirror else b)
                put(sums, k, i, 0.5 * (a + b) if mirror else a)


@kernel
def unfold(lines: Array, even: Array, odd: Array, is_last: bool, mirror: bool) -> None:
    """The way back. Any points that are left over become 0."""
    half, pairs = (even.shape[1], odd.shape[1]) if is_last else (len(even), len(odd))
    last = half + pairs - 1
    for k in range(len(lines)):
        line = lines[k]
        line[np.uintp(last + 1) :] = 0.0
        if is_last:
            sums, differences = even[k], odd[k]
            for j in range(pairs, half):
                put(line, j, 0, at(sums, j, 0))
            for j in range(pairs):
                a, b = at(sums, j, 0), at(differences, j, 0)
                put(line, j, 0, a + b if mirror else a)
                put(line, last - j if mirror else half + j, 0, a - b if mirror else b)
            continue
        for j in range(half):
            sums = even[j]
            if j >= pairs:
                for i in range(line.shape[1]):
                    put(line, j, i, at(sums, k, i))
                continue
            differences, other = odd[j], last - j if mirror else half + j
            for i in range(line.shape[1]):
                a, b = at(sums, k, i), at(differences, k, i)
                put(line, j, i, a + b if mirror else a)
                put(line, other, i, a - b if mirror else b)
