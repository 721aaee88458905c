"""The central stencils of both grids. wx and wy are difference weights over hx and hy; see `stencils` for `gap`."""

from parlbm.arrays import Array, Weights
from parlbm.kernels.jit import inline, kernel, reduction
from parlbm.kernels.stencils import (
    add,
    ahead,
    at,
    behind,
    cross,
    curl,
    divergence,
    mean_ahead,
    mean_behind,
    put,
    span,
)


@kernel
def explicit_terms(
    e: Array, div: Array, u: Array, nu: float, mean: Weights, wx: Weights, wy: Weights, gap: int, g: int
) -> None:
    """e = ν∇·B(u) − F(u) and div = ∇·u."""
    u1, u2, e1, e2 = u[0], u[1], e[0], e[1]
    for j in span(div.shape[0], g):
        for i in span(div.shape[1], g):
            a, b = mean_behind(u1, j, i, 0, 1, mean, gap), mean_behind(u2, j, i, 1, 0, mean, gap)
            dx, dy = behind(u1, j, i, 0, 1, wx, gap), behind(u2, j, i, 1, 0, wy, gap)
            put(e1, j, i, nu * (dy - dx) - 0.5 * (b * b - a * a))
            put(div, j, i, dx + dy)
        for i in span(div.shape[1], g):
            a, b = mean_ahead(u1, j, i, 1, 0, mean, gap), mean_ahead(u2, j, i, 0, 1, mean, gap)
            shear = ahead(u2, j, i, 0, 1, wx, gap) + ahead(u1, j, i, 1, 0, wy, gap)
            put(e2, j, i, nu * shear - a * b)


@kernel
def add_divergence(out: Array, factor: float, a: Array, b: Array, wx: Weights, wy: Weights, gap: int, g: int) -> None:
    """out += factor·(∂x a + ∂y b), both differences taken backwards."""
    for j in span(out.shape[0], g):
        for i in span(out.shape[1], g):
            add(out, j, i, factor * divergence(a, b, j, i, wx, wy, gap))


@kernel
def add_derivatives(out: Array, a: Array, fx: float, fy: float, wx: Weights, wy: Weights, back_x: int, back_y: int,
                    gap: int, g: int) -> None:  # fmt: skip
    """out += (fx ∂x a, fy ∂y a). `back_x` and `back_y` are 1 to land half a cell behind, not ahead."""
    out1, out2 = out[0], out[1]
    for j in span(a.shape[0], g):
        for i in span(a.shape[1], g):
            add(out1, j, i, fx * ahead(a, j, i - back_x, 0, 1, wx, gap))
        for i in span(a.shape[1], g):
            add(out2, j, i, fy * ahead(a, j - back_y, i, 1, 0, wy, gap))


@kernel
def add_mixed_divergence(out: Array, factor: float, v: Array, wx: Weights, wy: Weights, gap: int, g: int) -> None:
    """out += factor·∇·v, which lives at the points of q: ∂x v1 forwards and ∂y v2 backwards."""
    v1, v2 = v[0], v[1]
    for j in span(out.shape[0], g):
        for i in span(out.shape[1], g):
            add(out, j, i, factor * (ahead(v1, j, i, 0, 1, wx, gap) + behind(v2, j, i, 1, 0, wy, gap)))


@kernel
def add_staggered_flux(out: Array, base: Array, copy: bool, factor: float, v: Array, damped: Array, centre: float,
                       dx: Weights, dy: Weights, wx: Weights, wy: Weights, g: int) -> None:  # fmt: skip
    """out += factor·∇·B(v; damped) on the staggered grid, with the dissipation stencil (centre, dx, dy).

    With `copy`, each row is first taken from `base`, which saves a pass through memory.
    """
    v1, v2, out1, out2, damped1, damped2 = v[0], v[1], out[0], out[1], damped[0], damped[1]
    base1, base2 = base[0], base[1]
    for j in span(v1.shape[0], g):
        if copy:
            for i in span(v1.shape[1], g):
                put(out1, j, i, at(base1, j, i))
                put(out2, j, i, at(base2, j, i))
        for i in span(v1.shape[1], g):
            flux = behind(v2, j, i, 1, 0, wy, 0) - ahead(v1, j, i, 0, 1, wx, 0)
            add(out1, j, i, factor * (flux + cross(damped1, j, i, centre, dx, dy)))
        for i in span(v1.shape[1], g):
            flux = behind(v2, j, i, 0, 1, wx, 0) + ahead(v1, j, i, 1, 0, wy, 0)
            add(out2, j, i, factor * (flux + cross(damped2, j, i, centre, dx, dy)))


@kernel
def add_double_divergence(out: Array, factor: float, v: Array, centre: float, sx: Weights, sy: Weights,
                          wx: Weights, wy: Weights, g: int) -> None:  # fmt: skip
    """out += factor·∇·∇·B(v) on the collocated grid, where (centre, sx, sy) is the stencil of Dyy − Dxx."""
    v1, v2 = v[0], v[1]
    for j in span(out.shape[0], g):
        for i in span(out.shape[1], g):
            mixed = 0.0
            for m in range(len(wy)):
                mixed += wy[m] * (ahead(v2, j + m + 1, i, 0, 1, wx, 1) - ahead(v2, j - m - 1, i, 0, 1, wx, 1))
            add(out, j, i, factor * (cross(v1, j, i, centre, sx, sy) + 2 * mixed))


@kernel
def vorticity(out: Array, u: Array, wx: Weights, wy: Weights, gap: int, g: int) -> None:
    u1, u2 = u[0], u[1]
    for j in span(out.shape[0], g):
        for i in span(out.shape[1], g):
            put(out, j, i, curl(u1, u2, j, i, wx, wy, gap))


@kernel
def average_back(out: Array, a: Array, dj: int, di: int, w: Weights, g: int) -> None:
    """Interpolate half a cell backwards along (dj, di)."""
    for j in span(out.shape[0], g):
        for i in span(out.shape[1], g):
            put(out, j, i, mean_behind(a, j, i, dj, di, w, 0))


@inline
def _raise_peak(peaks: Array, row: int, i: int, value: float) -> None:
    peak = at(peaks, row, i)
    put(peaks, row, i, value if value > peak else peak)


@reduction
def measure(peaks: Array, u: Array, wx: Weights, wy: Weights, gap: int, g: int) -> tuple[float, float]:
    """Σ|u|² and Σω². The three rows of `peaks` are raised to each column's largest |u|², |ω| and |∇·u|."""
    u1, u2 = u[0], u[1]
    speeds = vorticities = 0.0
    for j in span(u1.shape[0], g):
        for i in span(u1.shape[1], g):
            omega = curl(u1, u2, j, i, wx, wy, gap)
            vorticities += omega * omega
            _raise_peak(peaks, 1, i, abs(omega))
        for i in span(u1.shape[1], g):
            square = at(u1, j, i) * at(u1, j, i) + at(u2, j, i) * at(u2, j, i)
            speeds += square
            _raise_peak(peaks, 0, i, square)
        for i in span(u1.shape[1], g):
            _raise_peak(peaks, 2, i, abs(divergence(u1, u2, j, i, wx, wy, gap)))
    return speeds, vorticities


@reduction
def roughness(a: Array, g: int) -> float:
    """Σ (δx⁴a/16)² + (δy⁴a/16)², which is Σa² with each wave weighted by sin⁸(kx·hx/2) + sin⁸(ky·hy/2)."""
    total, fourth, none = 0.0, (-4 / 16, 1 / 16), (0.0, 0.0)
    for j in span(a.shape[0], g):
        for i in span(a.shape[1], g):
            along_x, along_y = cross(a, j, i, 6 / 16, fourth, none), cross(a, j, i, 6 / 16, none, fourth)
            total += along_x * along_x + along_y * along_y
    return total
