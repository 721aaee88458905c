"""The streamlines of a 2D flow, as contours of its stream function."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.output.results import Snapshot
from parlbm.plotting.view import View


def has_streamlines(snapshot: Snapshot) -> bool:
    return snapshot.z is None and ("stream" in snapshot.fields or {"u1", "u2"} <= set(snapshot.fields))


def stream_function(view: View) -> Array:
    """As stored, or else by the trapezoidal rule, from the first node."""
    if not has_streamlines(snapshot := view.snapshot):
        cure = "a 3D flow has none" if snapshot.z is not None else 'add "stream", or "u1" and "u2", to output.fields'
        raise InputError(f"Streamlines are drawn from the stream function, which '{snapshot.path}' lacks: {cure}.")
    if "stream" in snapshot.fields:
        return view.read("stream")
    u1, u2 = view.read("u1"), view.read("u2")
    along_first_row = cumulative_trapezoid(u2[0], view.x, initial=0)
    return np.asarray(cumulative_trapezoid(u1, view.y, axis=0, initial=0) - along_first_row)


def draw_streamlines(panels: Iterable[Any], view: View) -> None:
    """Evenly spaced, and dashed ones in weak eddies that turn the other way."""
    psi = stream_function(view)
    low, high = float(psi.min()), float(psi.max())
    width, length = sorted(np.ptp(view.ends, axis=1))
    count = 20 if length < 3 * width else 13 if length < 10 * width else 7
    levels = {"solid": np.linspace(low, high, count + 2)[1:-1]}
    # In a ψ that was integrated here, the error would pass for an eddy.
    shows_eddies = all(view.snapshot.bounded.values()) and "stream" in view.snapshot.fields
    if shows_eddies and 1e-4 * (high - low) < min(-low, high) < 0.1 * (high - low):
        levels["dashed"] = np.sort(min(low, high, key=abs) * np.array([0.01, 0.06, 0.3, 0.7]))
    colour = "w" if view.kind == "magnitude" else "k"
    for axes in panels:
        for style, chosen in levels.items():
            if (np.diff(chosen) > 0).all() and min(psi.shape) > 1:
                axes.contour(view.x, view.y, psi, chosen, colors=colour, linewidths=0.6, linestyles=style, alpha=0.8)
