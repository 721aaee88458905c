"""Flows and independent solutions that several tests share."""

import numpy as np

import parlbm

SPACES = ("lf1", "weno3", "weno5", "staggered4", "staggered6")
MOMENTS = ("u1", "u2", "theta", "v1", "v2", "q")


def shear_layer(x, y):
    return np.tanh(np.where(y <= np.pi, y - np.pi / 2, 3 * np.pi / 2 - y) / (np.pi / 15)), 0.05 * np.sin(x)


def eddies(x, y):
    """Divergence-free, unsteady, and with no symmetry."""
    return 0.2 + 0.5 * np.cos(y) + 0.4 * np.sin(x + 2 * y), -0.1 + 0.3 * np.sin(x + 1) - 0.2 * np.sin(x + 2 * y)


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
    return np.array([simulation.gather(name, raw=raw) for name in ("u1", "u2")])


def distance(a, b):
    return np.abs(np.asarray(a) - np.asarray(b)).max()


def orders(errors):
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def six_populations(populations, epsilon, tau, until, steps):
    """The kinetic equations on [0, 2π]², by Fourier derivatives and RK4. Shares nothing with the solver."""
    cx, cy = (f(np.pi / 3 * np.arange(6))[:, None, None] for f in (np.cos, np.sin))
    ny, nx = populations.shape[1:]
    streaming = 1j * (cx * np.fft.fftfreq(nx, 1 / nx) + cy * np.fft.fftfreq(ny, 1 / ny)[:, None]) / epsilon

    def rate(f):
        u1, u2 = (cx * f).sum(0), (cy * f).sum(0)
        along = cx * u1 + cy * u2
        equilibrium = f.sum(0) / 6 + along / 3 + 2 * epsilon / 3 * (along**2 - (u1**2 + u2**2) / 2)
        return -np.fft.ifft2(streaming * np.fft.fft2(f)).real - (f - equilibrium) / (tau * epsilon**2)

    f, dt = populations, until / steps
    for _ in range(steps):
        k1 = rate(f)
        k2 = rate(f + dt / 2 * k1)
        k3 = rate(f + dt / 2 * k2)
        f = f + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(f + dt * k3))
    return f
