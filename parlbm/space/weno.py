"""The value half a cell downwind of a point, by first-order, WENO3 or WENO5-Z reconstruction."""

from collections.abc import Callable

from parlbm.arrays import Weights
from parlbm.kernels.formula import Value, square


def reconstruct(at: Callable[[int], Value], ideal: Weights, floor: Value) -> Value:
    """`at(n)` is the value n cells downwind. `ideal` has one linear weight per candidate stencil."""
    if len(ideal) == 1:
        return at(0)
    if len(ideal) == 2:
        return _weno3(at(-1), at(0), at(1), ideal, floor)
    return _weno5(at(-2), at(-1), at(0), at(1), at(2), ideal, floor)


def _weno3(b: Value, c: Value, d: Value, ideal: Weights, floor: Value) -> Value:
    """Jiang–Shu. Weights enter as a ratio, which cannot underflow to 0/0 in a fluid at rest."""
    ratio = (floor + square(c - b)) / (floor + square(d - c))
    upwind = ideal[0] / (ideal[0] + ideal[1] * square(ratio))
    return c + 0.5 * ((d - c) + upwind * ((c - b) - (d - c)))


def _smoothness(curvature: Value, slope: Value) -> Value:
    return 13 / 12 * square(curvature) + 0.25 * square(slope)


def _weno5(a: Value, b: Value, c: Value, d: Value, e: Value, ideal: Weights, floor: Value) -> Value:
    """WENO-Z."""
    betas = (
        _smoothness(a - 2 * b + c, a - 4 * b + 3 * c),
        _smoothness(b - 2 * c + d, b - d),
        _smoothness(c - 2 * d + e, 3 * c - 4 * d + e),
    )
    spread = abs(betas[0] - betas[2])
    floor = floor + 1e-60 * spread  # keeps the squares below finite when α, and with it the floor, is 0
    w0, w1, w2 = (weight * (1 + square(spread / (beta + floor))) for weight, beta in zip(ideal, betas, strict=True))
    return (w0 * (2 * a - 7 * b + 11 * c) + w1 * (5 * c + 2 * d - b) + w2 * (2 * c + 5 * d - e)) / (6 * (w0 + w1 + w2))
