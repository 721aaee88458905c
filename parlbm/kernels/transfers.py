"""Multigrid's transfers between a grid and a coarser one, one axis after the other.

Arrays are indexed [z, y, x]. Along each axis, `first` and `weights` say what each point is made of. A plane has one
point along z, which is copied.
"""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import add, at, inline, kernel, put

PERIODIC, BOUNDED, SAME = 1, 2, 3
"""Values of `halved`, if x has exactly half the cells. Between walls, only the points near them have other weights.
The last is for an x that is not coarsened."""
_NEAR = 6


@kernel
def restrict(coarse: Array, fine: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
             z_first: Array, z_weights: Array, halved: int, plane: Array, lines: Array, g: int) -> None:  # fmt: skip
    """`plane` is scratch, of a fine plane's shape."""
    for k in range(z_first.size):
        source, target = fine[0], coarse[0]
        if len(fine) > 1 and _is_copy(z_weights, 3, k):
            source, target = fine[z_first[k] + 3], coarse[k + g]
        elif len(fine) > 1:
            _blend(plane, fine, z_first[k], z_weights, 0, k)
            _blend(plane, fine, z_first[k], z_weights, 4, k)
            source, target = plane, coarse[k + g]
        _restrict_plane(target, source, x_first, x_weights, y_first, y_weights, halved, lines, g)


@kernel
def prolong(fine: Array, coarse: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
            z_first: Array, z_weights: Array, halved: int, plane: Array, lines: Array, g: int) -> None:  # fmt: skip
    """Adds to `fine`. `plane` is scratch, of a coarse plane's shape."""
    for k in range(z_first.size):
        source, target = coarse[0], fine[0]
        if len(fine) > 1 and _is_copy(z_weights, 1, k):
            source, target = coarse[z_first[k] + 1], fine[k + g]
        elif len(fine) > 1:
            _blend(plane, coarse, z_first[k], z_weights, 0, k)
            source, target = plane, fine[k + g]
        _prolong_plane(target, source, x_first, x_weights, y_first, y_weights, halved, lines, g)


@inline
def _is_copy(weights: Array, m: int, n: int) -> bool:
    """Whether point n is just its m-th source."""
    return at(weights, m, n) == 1 and at(weights, m - 1, n) == 0 and at(weights, m + 1, n) == 0


@inline
def _blend(plane: Array, field: Array, first: int, weights: Array, m: int, k: int) -> None:
    """The four planes from the m-th on. Unless they are the first four, they are added."""
    w0, w1, w2, w3 = _four(weights, m, k)
    a, b, c, d = field[first + m], field[first + m + 1], field[first + m + 2], field[first + m + 3]
    for j in range(plane.shape[0]):
        for i in range(plane.shape[1]):
            value = w0 * at(a, j, i) + w1 * at(b, j, i) + w2 * at(c, j, i) + w3 * at(d, j, i)
            put(plane, j, i, value + at(plane, j, i) if m else value)


@inline
def _restrict_plane(coarse: Array, fine: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
             halved: int, line: Array, g: int) -> None:  # fmt: skip
    """Along each axis, coarse point n is Σ weights[m, n]·fine[first[n] + m] over eight m.

    If x is `halved` exactly, first[n] advances by 2, and knowing that lets the loop vectorise.
    """
    for j in range(y_first.size):
        row = y_first[j]
        w0, w1, w2, w3 = _four(y_weights, 0, j)
        w4, w5, w6, w7 = _four(y_weights, 4, j)
        for i in range(fine.shape[1]):
            below = w0 * at(fine, row, i) + w1 * at(fine, row + 1, i) + w2 * at(fine, row + 2, i)
            above = w5 * at(fine, row + 5, i) + w6 * at(fine, row + 6, i) + w7 * at(fine, row + 7, i)
            put(line, 0, i, below + w3 * at(fine, row + 3, i) + w4 * at(fine, row + 4, i) + above)
        if halved == BOUNDED and x_first.size > 3 * _NEAR:
            start = x_first[0]
            w0, w1, w2, w3 = _four(x_weights, 0, _NEAR)
            w4, w5, w6, w7 = _four(x_weights, 4, _NEAR)
            for i in range(x_first.size):
                p = start + 2 * i
                left = w0 * at(line, 0, p) + w1 * at(line, 0, p + 1) + w2 * at(line, 0, p + 2) + w3 * at(line, 0, p + 3)
                right = w4 * at(line, 0, p + 4) + w5 * at(line, 0, p + 5) + w6 * at(line, 0, p + 6)
                put(coarse, j + g, i + g, left + right + w7 * at(line, 0, p + 7))
            for n in range(2 * _NEAR):
                i = n if n < _NEAR else x_first.size - 2 * _NEAR + n
                put(coarse, j + g, i + g, _gather(line, 0, x_first, x_weights, i, 8))
        elif halved == SAME:
            for i in range(x_first.size):
                put(coarse, j + g, i + g, at(line, 0, i + g))
        elif halved == PERIODIC and x_first.size:
            start, (w0, _, w2, w3) = x_first[0], _four(x_weights, 0, 0)
            for i in range(x_first.size):
                p = start + 2 * i
                near, far = at(line, 0, p + 2) + at(line, 0, p + 4), at(line, 0, p) + at(line, 0, p + 6)
                put(coarse, j + g, i + g, w3 * at(line, 0, p + 3) + w2 * near + w0 * far)
        else:
            for i in range(x_first.size):
                put(coarse, j + g, i + g, _gather(line, 0, x_first, x_weights, i, 8))


@inline
def _four(weights: Array, m: int, n: int) -> tuple[float, float, float, float]:
    return at(weights, m, n), at(weights, m + 1, n), at(weights, m + 2, n), at(weights, m + 3, n)


@inline
def _gather(a: Array, row: int, first: Array, weights: Array, i: int, points: int) -> float:
    column = first[np.uintp(i)]
    total = at(weights, 0, i) * at(a, row, column)
    for m in range(1, points):
        total += at(weights, m, i) * at(a, row, column + m)
    return total


@inline
def _interpolate_row(lines: Array, coarse: Array, row: int, first: Array, weights: Array, halved: int) -> None:
    """Where a periodic x is halved, fine points alternate between a coarse point and the middle of two."""
    line, done = row & 3, 0
    if halved == BOUNDED and first.size > 3 * _NEAR:
        (a0, a1, a2, a3), (b0, b1, b2, b3) = _four(weights, 0, _NEAR), _four(weights, 0, _NEAR + 1)
        one, other = first[0], first[1]
        for n in range(first.size // 2):
            p, q = one + n, other + n
            a = a0 * at(coarse, row, p) + a1 * at(coarse, row, p + 1) + a2 * at(coarse, row, p + 2)
            b = b0 * at(coarse, row, q) + b1 * at(coarse, row, q + 1) + b2 * at(coarse, row, q + 2)
            put(lines, line, 2 * n, a + a3 * at(coarse, row, p + 3))
            put(lines, line, 2 * n + 1, b + b3 * at(coarse, row, q + 3))
        for i in range(_NEAR):
            put(lines, line, i, _gather(coarse, row, first, weights, i, 4))
        done = first.size - _NEAR
    elif halved == SAME and first.size:
        start, done = first[0] + 1, first.size
        for i in range(done):
            put(lines, line, i, at(coarse, row, start + i))
    elif halved == PERIODIC and first.size > 3:
        odd = int(weights[1, 0] != 1)
        put(lines, line, 0, _gather(coarse, row, first, weights, 0, 4))
        start, far, near, pairs = first[odd], weights[0, odd + 1], weights[1, odd + 1], (first.size - odd) // 2
        for n in range(pairs):
            p = start + n
            left, outer = at(coarse, row, p + 1), at(coarse, row, p) + at(coarse, row, p + 3)
            middle = near * (left + at(coarse, row, p + 2)) + far * outer
            put(lines, line, odd + 2 * n, left)
            put(lines, line, odd + 2 * n + 1, middle)
        done = odd + 2 * pairs
    for i in range(done, first.size):
        put(lines, line, i, _gather(coarse, row, first, weights, i, 4))


@inline
def _prolong_plane(fine: Array, coarse: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
            halved: int, lines: Array, g: int) -> None:  # fmt: skip
    """Along each axis, fine point n gains Σ weights[m, n]·coarse[first[n] + m] over four m.

    `lines` is scratch: the last four coarse rows, already interpolated in x.
    """
    ready = y_first[0]
    for j in range(y_first.size):
        row = y_first[j]
        while ready < row + 4:
            _interpolate_row(lines, coarse, ready, x_first, x_weights, halved)
            ready += 1
        w0, w1, w2, w3 = _four(y_weights, 0, j)
        for i in range(x_first.size):
            lower = w0 * at(lines, row & 3, i) + w1 * at(lines, (row + 1) & 3, i)
            add(fine, j + g, i + g, lower + w2 * at(lines, (row + 2) & 3, i) + w3 * at(lines, (row + 3) & 3, i))
