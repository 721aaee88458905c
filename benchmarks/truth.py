"""The truth for the other scripts: the shear layers by a Fourier method that shares nothing with parlbm."""

from pathlib import Path

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq

FIGURES = Path(__file__).parents[1] / "docs/figures"


def shear_layer(thickness, viscosity, end, n):
    """Fourier coefficients, [ky, kx], of u1, u2 and the vorticity. Kept under output/ once computed."""
    stored = Path("output", f"truth-{thickness:.4f}-{viscosity:.6f}-{end}-{n}.npz")
    if not stored.exists():
        stored.parent.mkdir(exist_ok=True)
        np.savez(stored, **_integrate(thickness, viscosity, end, n))
    return dict(np.load(stored))


def _integrate(thickness, viscosity, end, n):
    """Vorticity form, the two-thirds rule, and classical Runge–Kutta."""
    x = 2 * np.pi * np.arange(n) / n
    dx, dy = 1j * rfftfreq(n, 1 / n), 1j * fftfreq(n, 1 / n)[:, None]
    laplacian = (dx**2 + dy**2).real
    to_stream = -1 / np.where(laplacian < 0, laplacian, np.inf)
    kept = (abs(dx) < n / 3) & (abs(dy) < n / 3)
    profile = np.tanh((np.pi / 2 - abs(x - np.pi)) / thickness)
    u1, u2 = np.broadcast_arrays(profile[:, None], 0.05 * np.sin(x))
    omega = kept * (dx * rfft2(u2) - dy * rfft2(u1))
    to_u1, to_u2, shear, normal = dy * to_stream, -dx * to_stream, kept * (dy**2 - dx**2), kept * dx * dy

    def rate(w):
        a, b = irfft2(to_u1 * w), irfft2(to_u2 * w)
        return shear * rfft2(a * b) + normal * rfft2(a * a - b * b) + viscosity * laplacian * w

    steps = int(np.ceil(end * n / (0.5 * 2 * np.pi)))
    dt = end / steps
    for _ in range(steps):
        k1 = rate(omega)
        k2 = rate(omega + dt / 2 * k1)
        k3 = rate(omega + dt / 2 * k2)
        omega = omega + dt / 6 * (k1 + 2 * (k2 + k3) + rate(omega + dt * k3))
    return {"u1": to_u1 * omega, "u2": to_u2 * omega, "vorticity": omega}


def at_points(truth, name, x, y):
    """The true field on the grid of these x and y."""
    x, y, n = x.ravel(), y.reshape(-1, 1), len(truth[name])
    kx, ky = rfftfreq(n, 1 / n), fftfreq(n, 1 / n)
    doubled = truth[name] * np.where(kx > 0, 2, 1)
    return (np.exp(1j * y * ky) @ doubled @ np.exp(1j * kx[:, None] * x)).real / n**2
