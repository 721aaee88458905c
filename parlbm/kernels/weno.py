"""Upwind derivatives of a Lax–Friedrichs split flux, with first-order, WENO3 or WENO5-Z reconstruction."""

from parlbm.arrays import Array, Weights
from parlbm.kernels.jit import inline, kernel
from parlbm.kernels.stencils import add, at, put, span


@inline
def _weno3(b: float, c: float, d: float, ideal: Weights, floor: float) -> float:
    """Jiang–Shu. Weights enter as a ratio, which cannot underflow to 0/0 in a fluid at rest."""
    ratio = (floor + (c - b) * (c - b)) / (floor + (d - c) * (d - c))
    upwind = ideal[0] / (ideal[0] + ideal[len(ideal) - 1] * ratio * ratio)
    return c + 0.5 * ((d - c) + upwind * ((c - b) - (d - c)))


@inline
def _smoothness(curvature: float, slope: float) -> float:
    return 13 / 12 * curvature * curvature + 0.25 * slope * slope


@inline
def _weno5(a: float, b: float, c: float, d: float, e: float, ideal: Weights, floor: float) -> float:
    """WENO-Z."""
    beta0 = _smoothness(a - 2 * b + c, a - 4 * b + 3 * c)
    beta1 = _smoothness(b - 2 * c + d, b - d)
    beta2 = _smoothness(c - 2 * d + e, 3 * c - 4 * d + e)
    spread = abs(beta0 - beta2)
    floor += 1e-60 * spread  # keeps the squares below finite when α, and with it the floor, is 0
    r0, r1, r2 = spread / (beta0 + floor), spread / (beta1 + floor), spread / (beta2 + floor)
    last = len(ideal) - 1
    w0, w1, w2 = ideal[0] * (1 + r0 * r0), ideal[last // 2] * (1 + r1 * r1), ideal[last] * (1 + r2 * r2)
    total = w0 * (2 * a - 7 * b + 11 * c) + w1 * (5 * c + 2 * d - b) + w2 * (2 * c + 5 * d - e)
    return total / (6 * (w0 + w1 + w2))


@inline
def _split(flux: Array, w: Array, of_flux: float, of_w: float, j: int, i: int) -> float:
    return of_flux * at(flux, j, i) + of_w * at(w, j, i)


@inline
def _reconstruct(
    flux: Array, w: Array, of_flux: float, of_w: float, j: int, i: int, dj: int, di: int, ideal: Weights, floor: float
) -> float:
    """The split flux half a cell downwind of (j, i), the wind blowing along (dj, di)."""
    c = _split(flux, w, of_flux, of_w, j, i)
    if len(ideal) == 1:
        return c
    b, d = _split(flux, w, of_flux, of_w, j - dj, i - di), _split(flux, w, of_flux, of_w, j + dj, i + di)
    if len(ideal) == 2:
        return _weno3(b, c, d, ideal, floor)
    a = _split(flux, w, of_flux, of_w, j - 2 * dj, i - 2 * di)
    e = _split(flux, w, of_flux, of_w, j + 2 * dj, i + 2 * di)
    return _weno5(a, b, c, d, e, ideal, floor)


@kernel
def add_upwind_derivative(out: Array, factor: float, flux: Array, sign: float, w: Array, alpha: float, dj: int,
                          di: int, ideal: Weights, floor: float, faces: Array, g: int) -> None:  # fmt: skip
    """out += factor·h·W(sign·flux; w) along (dj, di). `ideal` has one linear weight per candidate stencil.

    `faces` is scratch: two rows, which take turns to hold the flux at the faces ahead of a row of cells.
    """
    rows, columns = out.shape
    for j in range(g - dj, rows - g):
        for i in range(g - di, columns - g):
            plus = _reconstruct(flux, w, 0.5 * sign, 0.5 * alpha, j, i, dj, di, ideal, floor)
            minus = _reconstruct(flux, w, 0.5 * sign, -0.5 * alpha, j + dj, i + di, -dj, -di, ideal, floor)
            put(faces, j & 1, i, plus + minus)
        if j >= g:
            for i in span(columns, g):
                add(out, j, i, factor * (at(faces, j & 1, i) - at(faces, (j - dj) & 1, i - di)))
