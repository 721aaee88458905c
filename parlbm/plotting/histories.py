"""The columns of diagnostics.csv over time, with those that belong together in one panel."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import AXES, Array
from parlbm.grid.sides import SIDE_KEYS
from parlbm.lattice import LATTICES
from parlbm.output.results import Snapshot
from parlbm.plotting.caption import Caption, plain, setting

Panel = tuple[str, dict[str, str]]
"""The label of its axis, and for each column that of its line."""

_LEFT_OUT = ("step", "time", "dt", "iterations", "wall_seconds", "max_vorticity", "max_speed", "error_L1", "error_Linf")
_LOGARITHMIC = ("max_divergence", "error_L1", "error_L2", "error_Linf")
LABELS = {"max_divergence": "max|∇·u|", "error_L2": "error L2"}
_BUDGET = {"dissipation": "dissipation", "power": "power", "random_power": "random, smoothed"}
_MOST_PANELS, _MOST_LINES, _START = 12, 10, 0.03


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """The least and the greatest value in each of 2000 stretches, which look the same as the whole line."""
    if (width := values.size // 2000) < 4:
        return time, values
    stretches = values[: values.size // width * width].reshape(-1, width)
    starts = np.arange(0, stretches.size, width)
    ends = np.arange(stretches.size - 1, values.size)
    kept = np.unique(np.r_[0, starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), ends])
    return time[kept], values[kept]


def draw_column(axes: Any, diagnostics: Mapping[str, Array], column: str, label: str | None = None) -> None:
    time, values = _thinned(diagnostics["time"], diagnostics[column])
    style = {"label": label, "marker": "o" if time.size == 1 else None, "linewidth": 1.3}
    if column in _LOGARITHMIC and (values > 0).any():
        axes.semilogy(time, np.where(values > 0, values, np.nan), **style)
    else:
        axes.plot(time, values, **style)
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
    axes.grid(True, alpha=0.3)


def pages(diagnostics: Mapping[str, Array], last: Snapshot, caption: Caption) -> Iterator[tuple[str, Figure]]:
    """The figures, with the stems of their files."""
    if "random_power" in diagnostics:  # from step to step it is mostly noise, which would hide the budget
        diagnostics = {**diagnostics, "random_power": _running_mean(diagnostics["random_power"], diagnostics["dt"])}
    for stem, panels in _panels(diagnostics, last).items():
        for page, first in enumerate(range(0, len(panels), _MOST_PANELS), start=1):
            shown = panels[first : first + _MOST_PANELS]
            columns = 2 if len(shown) == 4 else min(len(shown), 3)
            rows = math.ceil(len(shown) / columns)
            drawn = caption.figure(max(3.9 * columns, 5.5), 2.7 * rows + 0.3)
            for n, panel in enumerate(shown, start=1):
                _draw(drawn.add_subplot(rows, columns, n), diagnostics, panel)
            yield stem if page == 1 else f"{stem}_{page}", drawn


def _running_mean(values: Array, dt: Array) -> Array:
    """Over a tenth of the steps, weighted by their length."""
    rows, reach = np.arange(values.size), values.size // 20
    first, after = np.maximum(rows - reach, 0), np.minimum(rows + reach + 1, values.size)
    work, time = (np.r_[0, np.nancumsum(part)] for part in (values * dt, dt * np.isfinite(values)))
    return np.asarray(
        (work[after] - work[first]) / np.where(time[after] > time[first], time[after] - time[first], np.nan)
    )


def _panels(diagnostics: Mapping[str, Array], last: Snapshot) -> dict[str, list[Panel]]:
    left = [column for column in diagnostics if column not in _LEFT_OUT]
    own = [column for column in setting(last, "diagnostics") if column in left]
    left = [column for column in left if column not in own]

    def take(label: str, lines: Mapping[str, str]) -> list[Panel]:
        found = [(column, line) for column, line in lines.items() if column in left]
        left[:] = [column for column in left if column not in lines]
        return [(label, dict(found[n : n + _MOST_LINES])) for n in range(0, len(found), _MOST_LINES)]

    history, probes = [], []
    for column in ("energy", "enstrophy", "max_divergence", "error_L2"):
        history += take(LABELS.get(column, column), {column: ""})
    for column in {"power", "random_power"} & set(left):
        if not np.nan_to_num(diagnostics[column]).any():
            left.remove(column)
    history += take("energy budget", _BUDGET)
    scalars, obstacles, axes = setting(last, "scalars"), setting(last, "obstacles"), AXES[: len(last.axes)]
    for name in scalars:
        sides = [f"{axis}_{end}" for axis in axes for end in ("min", "max")]
        insulated = [f"{name}_flux_{body}" for body in obstacles]
        left[:] = [column for column in left if column not in insulated or np.nan_to_num(diagnostics[column]).any()]
        history += take(name, {f"{name}_{measure}": measure for measure in ("max", "mean", "min")})
        history += take(f"variance of {name}", {f"{name}_variance": ""})
        history += take(f"flux of {name}", {f"{name}_flux_{side}": side for side in sides})
        history += take(f"outflow of {name}", {f"{name}_outflow_{side}": side for side in sides})
        history += take(f"{name} from obstacles", {f"{name}_flux_{body}": body for body in obstacles})
    bodies = []
    motions = [f"{name}_{ending}" for name in obstacles for ending in (*axes, "u1", "u2", "u3", "angle", "spin")]
    left[:] = [column for column in left if column not in motions or np.ptp(diagnostics[column])]  # a joint holds it
    for n, axis in enumerate(axes, start=1):
        for name in obstacles:
            wet, whole = f"{name}_surface_force{n}", f"{name}_force{n}"
            if wet in left and np.array_equal(diagnostics[wet], diagnostics[whole], equal_nan=True):
                left.remove(wet)
        history += take(f"force along {axis}", {f"{name}_force{n}": name for name in obstacles})
        labels = {f"surface force along {axis}": f"surface_force{n}", axis: axis, f"velocity along {axis}": f"u{n}"}
        for label, ending in (labels | {f"{word} about {axis}": f"{word}{n}" for word in ("torque", "spin")}).items():
            bodies += take(label, {f"{name}_{ending}": name for name in obstacles})
    for ending in ("torque", "angle", "spin"):
        bodies += take(ending, {f"{name}_{ending}": name for name in obstacles})
    for n, axis in enumerate(axes, start=1):
        stresses = {f"{side}_stress{n}": side for side in SIDE_KEYS}
        left[:] = [column for column in left if column not in stresses or np.nan_to_num(diagnostics[column]).any()]
        history += take(f"wall stress along {axis}", stresses)
    history += take("flow along the axis", {f"{side}_flow": side for side in SIDE_KEYS})
    places = setting(last, "output", "probes")
    for field in (*LATTICES[len(axes)].velocity, *scalars, "pressure"):
        lines = {f"{name}_{field}": f"{name} ({', '.join(f'{x:.4g}' for x in at)})" for name, at in places.items()}
        probes += take(field, lines)
    return {
        "history": history + [(column, {column: ""}) for column in (*left, *own)],
        "probes": probes,
        "bodies": bodies,
    }


def _draw(axes: Any, diagnostics: Mapping[str, Array], panel: Panel) -> None:
    label, lines = panel
    for column in lines:
        draw_column(axes, diagnostics, column)
    axes.set_xlabel("t")
    axes.set_ylabel(plain(label), size=10 if len(label) < 30 else 6)
    if any(lines.values()):
        legend = axes.legend(axes.lines, ["-"] * len(lines), fontsize=8, loc="best", ncols=1 + (len(lines) > 5))
        legend.set_in_layout(False)
        for text, line in zip(legend.get_texts(), lines.values(), strict=True):
            text.set_text(plain(line))  # given to `legend`, a name that begins with _ would be dropped
    if axes.get_yscale() == "linear" and "energy" not in lines:
        _leave_out_a_spike(axes, diagnostics["time"], np.array([diagnostics[column] for column in lines]))


def _leave_out_a_spike(axes: Any, time: Array, values: Array) -> None:
    """A sudden start gives forces and fluxes that dwarf all that follows."""
    is_late = (time > time[0] + _START * (time[-1] - time[0])) & (np.arange(time.size) > 2)
    late, every = (part[np.isfinite(part)] for part in (values[:, is_late], values))
    if is_late.sum() < 10 or not late.any():
        return
    room = max(np.ptp(late), 0.1 * np.abs(late).max())
    if np.ptp(every) > 2.5 * room:
        low, high = max(every.min(), late.min() - 0.2 * room), min(every.max(), late.max() + 0.2 * room)
        axes.set_ylim(low - 0.05 * room, high + 0.05 * room)
        peak = max(every[(every < low) | (every > high)], key=abs)
        axes.set_title(f"off the scale at the start: {peak:.3g}", loc="right", size=8, color="0.3")
