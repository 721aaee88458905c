"""The energy spectrum of a snapshot, or of a simulation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.grid.box import along, shell_of
from parlbm.lattice import LATTICES
from parlbm.output.results import Snapshot

if TYPE_CHECKING:
    from parlbm.simulation.simulation import Simulation


def energy_spectrum(snapshot: "Snapshot | Simulation") -> tuple[Array, Array]:
    """(k, E) over shells of width Δk = 2π/(the longest side), so that Σ E·Δk = mean(|u|²)/2.

    For a simulation it is collective. A snapshot is read whole. If that has no velocity, the spectrum comes from the
    vorticity, and lacks the mean flow and any divergence.
    """
    if not isinstance(snapshot, Snapshot):
        if not hasattr(snapshot, "engine"):
            raise InputError("energy_spectrum takes a Simulation, or a snapshot such as Results(directory).at().")
        shells = snapshot.engine.shells
        return shells.k.copy(), shells()[0]
    if any(snapshot.bounded.values()):
        raise InputError(f"'{snapshot.path}' is of a box with walls, and only a periodic one has an energy spectrum.")
    d, width = len(snapshot.axes), 2 * np.pi / max(snapshot.length)
    numbers = (
        2 * np.pi * np.fft.fftfreq(x.size, h) for x, h in zip(snapshot.axes.values(), snapshot.spacing, strict=True)
    )
    k = np.sqrt(sum(along(number, axis, d) ** 2 for axis, number in enumerate(numbers)))

    def power(names: Iterable[str]) -> Array:
        return np.asarray(sum(np.abs(np.fft.fftn(snapshot[name], norm="forward")) ** 2 / 2 for name in names))

    velocity, curl = LATTICES[d].velocity, LATTICES[d].curl
    if velocity.keys() <= set(snapshot.fields):
        energy = power(velocity)
    elif curl.keys() <= set(snapshot.fields):
        energy = power(curl) / np.where(k > 0, k, np.inf) ** 2
    else:
        raise InputError(
            f"'{snapshot.path}' has neither {' and '.join(velocity)} nor {' and '.join(curl)}, so it has no "
            "energy spectrum."
        )
    sums = np.bincount(shell_of(k, width).ravel(), energy.ravel())
    return width * np.arange(sums.size), sums / width
