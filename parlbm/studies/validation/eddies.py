"""Turbulence that the grid does not resolve, with a model of the eddies."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.box import Grid
from parlbm.model import Model
from parlbm.simulation.simulation import Simulation
from parlbm.studies.validation.published import channel_statistics
from parlbm.studies.validation.rows import Comparison, Row, whole

CELLS, SIDE = 64, 0.56549
WAVENUMBERS = 100 * np.array([0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 2.5, 3, 4])
SPECTRA = {
    0.0: (129, 230, 322, 435, 457, 380, 270, 168, 120, 89.0, 70.3, 47.0),
    0.28448: (106, 196, 195, 202, 168, 127, 79.2, 47.8, 34.6, 28.6, 23.1, 14.3),
    0.65532: (92.0, 120, 125, 98.0, 81.5, 60.2, 39.4, 24.1, 16.5, 12.5, 9.12, 5.62),
}
"""Comte-Bellot and Corrsin's, in cm³/s², by the time in seconds."""
CHANNEL = {"grid.cells": [64] * 3, "grid.stretch.y": 1.8, "model.viscosity": 1 / 10953, "scheme.dissipation": None}
CHANNEL |= {"output.average_from": 50, "time.end": 100}
_MODES = np.fft.fftfreq(CELLS, 1 / CELLS)


def _radii() -> Array:
    return np.asarray(np.sqrt(sum(np.ix_(*[_MODES**2] * 3))))


def _shells() -> Array:
    return np.asarray(np.rint(_radii()).astype(int))


def _measured(time: float) -> Array:
    """Their energy in each shell, with a spectrum like k⁴ below the first measurement.

    Each mode counts at its own wavenumber, since those of a small shell lie off its middle: the second's mean is 2.23.
    """
    radii, spacing = _radii().clip(1), 2 * np.pi / SIDE
    k = spacing * radii
    spectrum = 1e-6 * np.exp(np.interp(np.log(k), np.log(WAVENUMBERS), np.log(SPECTRA[time])))
    spectrum *= (k / WAVENUMBERS[0]).clip(0, 1) ** 4
    return np.bincount(_shells().ravel(), (spectrum * spacing / (4 * np.pi * radii**2)).ravel())


def _energies(amplitudes: Array) -> Array:
    """Our energy in each shell."""
    return np.bincount(_shells().ravel(), np.square(np.abs(amplitudes)).sum(axis=0).ravel() / 2)


def _amplitudes(run: Simulation) -> Array:
    """With their phases as if each component lay at the nodes."""
    parts = [np.fft.fftn(whole(run, f"u{k + 1}"), norm="forward") for k in range(3)]
    shifts = np.ix_(*[np.exp(-2j * np.pi * _MODES * run.engine.fields.offset("u1")[0] / CELLS)] * 3)[::-1]
    return np.array([part * shift for part, shift in zip(parts, shifts, strict=True)])


def _with_first_spectrum(amplitudes: Array) -> Callable[..., Array]:
    wanted = np.zeros(len(found := _energies(amplitudes)))
    wanted[1 : CELLS // 2] = _measured(0.0)[1 : CELLS // 2]
    amplitudes = amplitudes * np.sqrt(wanted / found.clip(1e-300))[_shells()]

    def velocity(x: Array, y: Array, z: Array) -> Array:
        waves = [np.exp(2j * np.pi / SIDE * np.outer(row, _MODES)) for row in (z[:, 0, 0], y[0, :, 0], x[0, 0])]
        return np.asarray(np.einsum("cijk,zi,yj,xk->czyx", amplitudes, *waves, optimize=True).real)

    return velocity


def decayed_spectra(eddy_viscosity: Any, **options: Any) -> Iterator[tuple[float, Array]]:
    """At the later times: ours over theirs, in the shells from the first measurement to two thirds of the cut-off.

    A random start with the first spectrum runs twice for a moment, so that its small eddies get the phases of
    turbulence, and is each time given that spectrum again.
    """
    model = Model(viscosity=1.5e-5, eddy_viscosity=eddy_viscosity)
    amplitudes = np.fft.fftn(np.random.default_rng(1).standard_normal((3, *[CELLS] * 3)), axes=(1, 2, 3))
    for time in (0.0, 0.025, 0.025, 0.0):
        run = Simulation(Grid([CELLS] * 3, SIDE), model, _with_first_spectrum(amplitudes), solver="fft", **options)
        run.run(time)
        amplitudes = _amplitudes(run)
    shells = np.arange(2, CELLS // 3 + 1)
    for time in list(SPECTRA)[1:]:
        run.run(time)
        yield time, (_energies(_amplitudes(run)) / _measured(time))[shells]


def grid_turbulence(quick: bool) -> Iterator[Row]:
    for time, ratios in decayed_spectra("wale"):
        worst = float(ratios[np.abs(ratios - 1).argmax()])
        yield Row(f"the worst of the shells 2 to 21 at {time} s, over theirs", (CELLS,) * 3, 1.0, worst, 0.2)


def friction_at_590(changes: Mapping[str, Any]) -> tuple[tuple[int, ...], float]:
    return next(channel_statistics({**CHANNEL, **changes}))


def modelled_channel(quick: bool) -> Iterator[Row]:
    if not quick:
        cells, friction = friction_at_590({"model.eddy_viscosity": "wale"})
        yield Row("Re_τ", cells, 587.19, friction, 0.04)


COMPARISONS: dict[str, Comparison] = {"grid-turbulence": grid_turbulence, "modelled-channel": modelled_channel}
