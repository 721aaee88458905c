"""The Helmholtz operator, as a cross stencil (centre, wx, wy), and the pieces of a V-cycle.

Arguments named `vector` are PETSc's: the owned cells alone, without ghosts.
"""

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.kernels.jit import kernel, reduction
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
             line: Array, g: int) -> None:  # fmt: skip
    """Along each axis, coarse point n is Σ weights[n, m]·fine[first[n] + m] over eight m."""
    for j in range(y_first.size):
        w, row = y_weights[j], y_first[j]
        for i in range(fine.shape[1]):
            total = w[0] * at(fine, row, i)
            for m in range(1, 8):
                total += w[m] * at(fine, row + m, i)
            line[np.uintp(i)] = total
        for i in range(x_first.size):
            column = x_first[np.uintp(i)]
            total = at(x_weights, i, 0) * line[np.uintp(column)]
            for m in range(1, 8):
                total += at(x_weights, i, m) * line[np.uintp(column + m)]
            put(coarse, j + g, i + g, total)


@kernel
def prolong(fine: Array, coarse: Array, x_first: Array, x_weights: Array, y_first: Array, y_weights: Array,
            lines: Array, g: int) -> None:  # fmt: skip
    """Along each axis, fine point n gains Σ weights[n, m]·coarse[first[n] + m] over four m.

    `lines` is scratch: the last four coarse rows, already interpolated in x.
    """
    ready = y_first[0]
    for j in range(y_first.size):
        w, row = y_weights[j], y_first[j]
        while ready < row + 4:
            for i in range(x_first.size):
                column = x_first[np.uintp(i)]
                total = at(x_weights, i, 0) * at(coarse, ready, column)
                for m in range(1, 4):
                    total += at(x_weights, i, m) * at(coarse, ready, column + m)
                put(lines, ready & 3, i, total)
            ready += 1
        for i in range(x_first.size):
            total = w[0] * at(lines, row & 3, i)
            for m in range(1, 4):
                total += w[m] * at(lines, (row + m) & 3, i)
            add(fine, j + g, i + g, total)


@kernel
def divide_modes(modes: Array, x_part: Array, y_part: Array, sigma: float) -> None:
    """Divide Fourier modes by their eigenvalues, σ + x_part + y_part, and drop the mean."""
    for j in range(modes.shape[0]):
        for i in range(modes.shape[1]):
            laplacian = x_part[np.uintp(i)] + y_part[j]
            inverse = 1 / (sigma + laplacian) if laplacian > 0 else 0.0
            mode = modes[np.uintp(j), np.uintp(i)]
            modes[np.uintp(j), np.uintp(i)] = complex(mode.real * inverse, mode.imag * inverse)
