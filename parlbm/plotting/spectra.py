"""Energy spectra, with the slopes of the inertial ranges, and the flux of energy through the shells."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.output.results import Snapshot
from parlbm.output.spectrum import energy_spectrum
from parlbm.plotting.caption import Caption, setting

_MOST_CURVES, _ROUND_OFF = 6, 1e-20


def of_a_snapshot(snapshot: Snapshot, caption: Caption) -> Figure:
    k, energy = energy_spectrum(snapshot)
    shown = _resolved(k, snapshot)
    drawn = caption.figure(5.8, 4.2)
    axes = drawn.subplots()
    axes.plot(k[shown], _above_round_off(energy)[shown], ".-")
    _finish(axes, k[shown], _above_round_off(energy)[shown], snapshot)
    axes.set_title(f"Energy spectrum at t = {snapshot.time:g}", size=11)
    return drawn


def over_time(spectra: Mapping[str, Array], last: Snapshot, caption: Caption) -> Figure:
    """A few of the rows. For a forced flow also their mean, from `average_from` or else over the second half."""
    time, shown = spectra["time"], _resolved(spectra["k"], last)
    k, energy, flux = spectra["k"][shown], _above_round_off(spectra["energy"])[:, shown], spectra["flux"][:, shown]
    since = setting(last, "output", "average_from") or (time[0] + time[-1]) / 2
    is_late = time >= since * (1 - 1e-12)
    has_mean = is_late.sum() > 1 and bool(setting(last, "forcing") or setting(last, "output", "average_from"))
    drawn = caption.figure(10.5, 4.2)
    left, right = drawn.subplots(1, 2)
    rows = np.unique(np.linspace(0, time.size - 1, _MOST_CURVES).round().astype(int))
    for row, colour in zip(rows, matplotlib.colormaps["viridis"](np.linspace(0.9, 0.1, rows.size)), strict=True):
        style = {"color": colour, "linewidth": 0.9 if has_mean else 1.4}
        is_alone = bool(np.isfinite(energy[row]).sum() < 4)
        left.plot(k, energy[row], marker="." * is_alone, **style)
        right.plot(k, flux[row], label=f"t = {time[row]:.4g}", **style)
    leading = energy[-1]
    if has_mean:
        leading = _above_round_off(spectra["energy"][is_late].mean(axis=0))[shown]
        left.plot(k, leading, "k", linewidth=2)
        label = f"mean, t = {time[is_late][0]:.4g} to {time[-1]:.4g}"
        right.plot(k, flux[is_late].mean(axis=0), "k", linewidth=2, label=label)
    _finish(left, k, leading, last)
    if np.isfinite(leading).sum() > 3:  # the tail of a smooth start would squeeze what came of it
        curves = np.concatenate([line.get_ydata() for line in left.lines])
        left.set_ylim(max(np.nanmin(curves) / 3, np.nanmin(leading) / 100), 3 * np.nanmax(curves))
    left.set_title("Energy spectrum", size=11)
    right.axhline(0, color="0.5", linewidth=0.8, zorder=1)
    right.set(xscale="log", xlim=left.get_xlim(), xlabel="wave number k", ylabel="Π(k)")
    right.set_title("Flux of energy, positive towards small scales", size=11)
    right.grid(alpha=0.3)
    right.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return drawn


def _resolved(k: Array, snapshot: Snapshot) -> Array:
    return np.asarray((k > 0) & (k <= (1 + 1e-9) * np.pi / min(snapshot.spacing)))


def _above_round_off(energy: Array) -> Array:
    return np.where(energy > _ROUND_OFF * energy.max(axis=-1, keepdims=True), energy, np.nan)


def _finish(axes: Any, k: Array, energy: Array, snapshot: Snapshot) -> None:
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_ylim(0.1, 10)
        axes.text(0.5, 0.5, "no energy in any wave", ha="center", transform=axes.transAxes)
    axes.set(xlim=(k[0] / 1.2, k[-1] * 1.2), xscale="log", yscale="log", xlabel="wave number k", ylabel="E(k)")
    axes.grid(alpha=0.3)
    if (has_energy := np.isfinite(energy)).sum() > 3:
        _draw_slopes(axes, k[has_energy], energy[has_energy], snapshot)


def _draw_slopes(axes: Any, k: Array, energy: Array, snapshot: Snapshot) -> None:
    """Just above the spectrum, from the wave number that is forced or has most energy. In a forced 2D flow the energy
    goes the other way, so −5/3 lies before that."""
    forced = setting(snapshot, "forcing", "random", "wavenumber")
    start = min(forced or k[energy.argmax()], k[-1] / 2)
    after = (start, max(k[-1] / 1.5, 2 * start))
    slopes = [("−5/3", -5 / 3, "--", (k[0], start) if forced and snapshot.z is None and start > 2 * k[0] else after)]
    slopes += [("−3", -3, ":", after)] * (snapshot.z is None)
    for name, slope, style, ends in slopes:
        inside = (k >= ends[0]) & (k <= ends[1])
        height = 2 * (energy / k**slope)[inside].max()
        axes.plot(ends, height * np.power(ends, slope), color="0.3", linestyle=style, label=f"slope {name}")
    axes.legend(fontsize=9, loc="lower left")
