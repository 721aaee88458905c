"""Flows and independent solutions that several tests share."""

import numpy as np

import parlbm

STENCILS = ("lf1", "weno3", "weno5", "staggered4", "staggered6", "staggered2")
SPACES = (*STENCILS, "fourier")
MOMENTS = ("u1", "u2", "theta", "v1", "v2", "q")


def shear_layer(x, y):
    return np.tanh(np.where(y <= np.pi, y - np.pi / 2, 3 * np.pi / 2 - y) / (np.pi / 15)), 0.05 * np.sin(x)


def eddies(x, y):
    """Divergence-free, unsteady, and with no symmetry."""
    return 0.2 + 0.5 * np.cos(y) + 0.4 * np.sin(x + 2 * y), -0.1 + 0.3 * np.sin(x + 1) - 0.2 * np.sin(x + 2 * y)


def solid(x, y, z):
    """Likewise in 3D."""
    return np.cos(y) + 0.3 * np.sin(z), 0.5 * np.sin(x + z), 0.4 * np.cos(x - y)


def abc(nu):
    """Carried by (½, ¼, −0.4): the velocity and the pressure."""

    def velocity(x, y, z, t=0.0):
        return tuple(mean + part for mean, part in zip((0.5, 0.25, -0.4), eddy(x, y, z, t), strict=True))

    def eddy(x, y, z, t):
        x, y, z, a, b, c = x - t / 2, y - t / 4, z + 0.4 * t, *np.exp(-nu * t) * np.array([1, 0.8, 0.6])
        return a * np.sin(z) + c * np.cos(y), b * np.sin(x) + a * np.cos(z), c * np.sin(y) + b * np.cos(x)

    return velocity, lambda x, y, z, t: np.exp(-2 * nu * t) - sum(part**2 for part in eddy(x, y, z, t)) / 2


def taylor_green(nu):
    """Carried by (1, ½): the velocity and the pressure."""

    def velocity(x, y, t=0.0):
        x, y, decay = x - t, y - t / 2, np.exp(-2 * nu * t)
        return 1 - decay * np.cos(x) * np.sin(y), 0.5 + decay * np.sin(x) * np.cos(y)

    return velocity, lambda x, y, t: -(np.cos(2 * (x - t)) + np.cos(2 * y - t)) * np.exp(-4 * nu * t) / 4


def simulate(cells, velocity=eddies, *, until, epsilon=1e-6, tau=0.0, length=2 * np.pi, **options):
    options.setdefault("rtol", 1e-12)
    simulation = parlbm.Simulation(parlbm.Grid(cells, length), parlbm.Model(epsilon, tau), velocity, **options)
    simulation.run(until)
    return simulation


def velocity_of(simulation, raw=True):
    return np.array([simulation.gather(f"u{i + 1}", raw=raw) for i in range(simulation.grid.dimensions)])


def distance(a, b):
    return np.abs(np.asarray(a) - np.asarray(b)).max()


def orders(errors):
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def velocities(dimensions):
    """The hexagon, and the icosahedron."""
    if dimensions == 2:
        return np.array([(np.cos(turn), np.sin(turn)) for turn in np.pi / 3 * np.arange(6)])
    phi = (1 + 5**0.5) / 2
    corners = [(0, 1, phi), (0, 1, -phi), (0, -1, phi), (0, -1, -phi)]
    return np.array([corner[-n:] + corner[:-n] for n in (3, 1, 2) for corner in corners]) / np.hypot(1, phi)


def kinetic_solution(populations, epsilon, tau, until, steps):
    """The kinetic equations on a box of side 2π, by Fourier derivatives and RK4. Shares nothing with the solver."""
    shape, count = populations.shape[1:], len(populations)
    c, d, axes = velocities(len(shape)), len(shape), range(1, len(shape) + 1)
    waves = np.array(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij")[::-1])
    streaming = 1j * np.tensordot(c, waves, 1) / epsilon

    def rate(f):
        u = np.tensordot(c.T, f, 1)
        along = np.tensordot(c, u, 1)
        equilibrium = (f.sum(0) + d * along + epsilon * d * (d + 2) / 2 * (along**2 - (u**2).sum(0) / d)) / count
        return -np.fft.ifftn(streaming * np.fft.fftn(f, axes=axes), axes=axes).real - (f - equilibrium) / (
            tau * epsilon**2
        )

    f, dt = populations, until / steps
    for _ in range(steps):
        k1 = rate(f)
        k2 = rate(f + dt / 2 * k1)
        k3 = rate(f + dt / 2 * k2)
        f = f + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(f + dt * k3))
    return f
