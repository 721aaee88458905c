"""The energy spectrum of a snapshot."""

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.output.results import Snapshot


def energy_spectrum(snapshot: Snapshot) -> tuple[Array, Array]:
    """(k, E) over shells of width Δk = 2π/max(Lx, Ly), so that Σ E·Δk = mean(|u|²)/2. Holds the whole grid.

    From the vorticity, if the velocity was not stored; the mean flow and any divergence are then missing.
    """
    lx, ly = snapshot.length
    kx, ky = (2 * np.pi * np.fft.fftfreq(axis.size, axis[1]) for axis in (snapshot.x, snapshot.y))
    k, width = np.hypot(kx, ky[:, None]), 2 * np.pi / max(lx, ly)

    def power(name: str) -> Array:
        return np.abs(np.fft.fft2(snapshot[name], norm="forward")) ** 2 / 2

    if {"u1", "u2"} <= set(snapshot.fields):
        energy = power("u1") + power("u2")
    elif "vorticity" in snapshot.fields:
        energy = power("vorticity") / np.where(k > 0, k, np.inf) ** 2
    else:
        raise InputError(f"'{snapshot.path}' has neither u1 and u2 nor the vorticity, so it has no energy spectrum.")
    shells = np.bincount(np.floor(k / width + 0.5 + 1e-9).astype(int).ravel(), energy.ravel())
    return width * np.arange(shells.size), shells / width
