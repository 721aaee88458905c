"""One-point building blocks of the kernels. A direction is (dj, di): (0, 1) for x and (1, 0) for y.

`gap` is 0 on the staggered grid, where `ahead` lands half a cell on and `behind` half a cell back. It is 1 on
the collocated grid, where both are the central difference.
"""

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.kernels.jit import inline


@inline
def at(a: Array, j: int, i: int) -> float:
    """a[j, i]. Unsigned indices spare the test for negative ones, which would stop vectorisation."""
    return a[np.uintp(j), np.uintp(i)]


@inline
def put(a: Array, j: int, i: int, value: float) -> None:
    a[np.uintp(j), np.uintp(i)] = value


@inline
def add(a: Array, j: int, i: int, value: float) -> None:
    a[np.uintp(j), np.uintp(i)] += value


@inline
def _pairs(a: Array, j: int, i: int, dj: int, di: int, w: Weights, front: int, back: int, sign: float) -> float:
    total = w[0] * (at(a, j + front * dj, i + front * di) + sign * at(a, j - back * dj, i - back * di))
    for m in range(1, len(w)):
        up, down = front + m, back + m
        total += w[m] * (at(a, j + up * dj, i + up * di) + sign * at(a, j - down * dj, i - down * di))
    return total


@inline
def ahead(a: Array, j: int, i: int, dj: int, di: int, w: Weights, gap: int) -> float:
    return _pairs(a, j, i, dj, di, w, 1, gap, -1.0)


@inline
def behind(a: Array, j: int, i: int, dj: int, di: int, w: Weights, gap: int) -> float:
    return _pairs(a, j, i, dj, di, w, gap, 1, -1.0)


@inline
def mean_ahead(a: Array, j: int, i: int, dj: int, di: int, w: Weights, gap: int) -> float:
    return _pairs(a, j, i, dj, di, w, 1 - gap, 0, 1.0)


@inline
def mean_behind(a: Array, j: int, i: int, dj: int, di: int, w: Weights, gap: int) -> float:
    return _pairs(a, j, i, dj, di, w, 0, 1 - gap, 1.0)


@inline
def cross(a: Array, j: int, i: int, centre: float, wx: Weights, wy: Weights) -> float:
    """A symmetric stencil along both axes; wx[0] and wy[0] weigh the nearest neighbours."""
    along_x, along_y = centre * at(a, j, i), wy[0] * (at(a, j + 1, i) + at(a, j - 1, i))
    for m in range(len(wx)):
        along_x += wx[m] * (at(a, j, i + m + 1) + at(a, j, i - m - 1))
    for m in range(1, len(wy)):
        along_y += wy[m] * (at(a, j + m + 1, i) + at(a, j - m - 1, i))
    return along_x + along_y


@inline
def divergence(u1: Array, u2: Array, j: int, i: int, wx: Weights, wy: Weights, gap: int) -> float:
    return behind(u1, j, i, 0, 1, wx, gap) + behind(u2, j, i, 1, 0, wy, gap)


@inline
def curl(u1: Array, u2: Array, j: int, i: int, wx: Weights, wy: Weights, gap: int) -> float:
    return ahead(u2, j, i, 0, 1, wx, gap) - ahead(u1, j, i, 1, 0, wy, gap)


@inline
def span(size: int, g: int) -> range:
    """The owned indices along an axis of `size` entries, ghosts included."""
    return range(g, size - g)
