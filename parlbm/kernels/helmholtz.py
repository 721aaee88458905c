"""The Helmholtz operator, as a cross stencil (centre, wx, wy), and the pieces of a V-cycle.

Arguments named `vector` are PETSc's: the owned cells alone, without ghosts.
"""

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.kernels.jit import inline, kernel, reduction
from parlbm.kernels.stencils import add, at, cross, put, span


@kernel
def apply(vector: Array, x: Array, centre: float, wx: Weights, wy: Weights, g: int) -> None:
    for j in span(x.shape[0], g):
        for i in span(x.shape[1], g):
            put(vector, j - g, i - g, cross(x, j, i, centre, wx, wy))


@reduction
def defect(vector: Array, b: Array, x: Array, centre: float, wx: Weights, wy: Weights, g: int) -> tuple[float, ...]:
    """vector = b − Ax. Returns Σ vector, Σ b² and Σ x."""
    total = squares = unknowns = 0.0
    for j in span(x.shape[0], g):
        for i in span(x.shape[1], g):
            value = at(b, j, i) - cross(x, j, i, centre, wx, wy)
            put(vector, j - g, i - g, value)
            total += value
            squares += at(b, j, i) * at(b, j, i)
            unknowns += at(x, j, i)
    return total, squares, unknowns


@kernel
def pad(field: Array, vector: Array, factor: float, g: int) -> None:
    """field = factor·vector."""
    for j in range(vector.shape[0]):
        for i in range(vector.shape[1]):
            put(field, j + g, i + g, factor * at(vector, j, i))


@kernel
def unpad(vector: Array, field: Array, factor: float, g: int) -> None:
    """vector = factor·field."""
    for j in range(vector.shape[0]):
        for i in range(vector.shape[1]):
            put(vector, j, i, factor * at(field, j + g, i + g))


@kernel
def correct(field: Array, vector: Array, shift: float, g: int) -> None:
    """field += vector + shift."""
    for j in range(vector.shape[0]):
        for i in range(vector.shape[1]):
            add(field, j + g, i + g, at(vector, j, i) + shift)


@kernel
def relax(out: Array, x: Array, b: Array, of_b: float, centre: float, wx: Weights, wy: Weights, g: int) -> None:
    """out = of_b·b + (stencil applied to x): a Jacobi sweep or a residual, by the choice of weights."""
    for j in span(x.shape[0], g):
        for i in span(x.shape[1], g):
            put(out, j, i, of_b * at(b, j, i) + cross(x, j, i, centre, wx, wy))


@kernel
def restrict(coarse: Array, fine: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
             halved: bool, line: Array, g: int) -> None:  # fmt: skip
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
        if halved and x_first.size:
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
def _interpolate_row(lines: Array, coarse: Array, row: int, first: Array, weights: Array, halved: bool) -> None:
    """Where x is halved, fine points alternate between a coarse point and the middle of two."""
    line, done = row & 3, 0
    if halved and first.size > 3:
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


@kernel
def prolong(fine: Array, coarse: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
            halved: bool, lines: Array, g: int) -> None:  # fmt: skip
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


@kernel
def divide_modes(modes: Array, x_part: Array, y_part: Array, sigma: float) -> None:
    """Divide Fourier modes by their eigenvalues, σ + x_part + y_part, and drop the mean."""
    for j in range(modes.shape[0]):
        for i in range(modes.shape[1]):
            laplacian = x_part[np.uintp(i)] + y_part[j]
            inverse = 1 / (sigma + laplacian) if laplacian > 0 else 0.0
            mode = modes[np.uintp(j), np.uintp(i)]
            modes[np.uintp(j), np.uintp(i)] = complex(mode.real * inverse, mode.imag * inverse)
