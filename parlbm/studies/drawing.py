"""What the figures share. They are drawn without pyplot, so they need no display."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError, cause
from parlbm.lattice import LATTICES
from parlbm.output.results import Snapshot

LABELS = {
    "vorticity": "vorticity ω",
    "divergence": "divergence ∇·u",
    "q_criterion": "Q criterion",
    "theta": "θ",
    "stream": "stream function ψ",
    "max_divergence": "max|∇·u|",
}
_MOST_PIXELS = 2048
Slice = Mapping[str, float] | None
"""In 3D, the axis that a picture cuts, and where."""


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(drawn: Figure, path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        drawn.savefig(path)
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    return path


def plane(snapshot: Snapshot, at: Slice = None) -> list[tuple[str, Array]]:
    """The name and the nodes of the picture's two axes."""
    return [(axis, nodes) for axis, nodes in snapshot.axes.items() if axis not in (at or {})]


def _stride(snapshot: Snapshot, at: Slice = None) -> int:
    return -(-max(nodes.size for _, nodes in plane(snapshot, at)) // _MOST_PIXELS)


def picture(snapshot: Snapshot, field: str, at: Slice = None) -> Array:
    """The field at no more nodes than a picture can show. A population, such as f0, is given less its mean."""
    stride = _stride(snapshot, at)
    if field in [f"f{i}" for i in range(len(LATTICES[len(snapshot.axes)].velocities))]:
        values = snapshot.read("populations", stride, at)[int(field[1:])]
        return np.asarray(values - values.mean())
    return snapshot.read(field, stride, at)


def title(snapshot: Snapshot, at: Slice = None) -> str:
    places = (f"{axis} = {snapshot.axes[axis][snapshot.nearest(axis, x)]:.4g}" for axis, x in (at or {}).items())
    return ", ".join([f"t = {snapshot.time:g}", *places])


def colour_limit(snapshot: Snapshot, field: str, values: Array) -> float:
    """With walls, a few cells at a lid's corners would take up the whole scale, so the largest 4% are left off it."""
    is_singular = any(snapshot.bounded.values()) and field.startswith(("vorticity", "pressure", "theta", "q_criterion"))
    return float(np.quantile(np.abs(values), 0.96) if is_singular else 0.0) or float(np.abs(values).max())


def draw_streamlines(axes: Any, snapshot: Snapshot) -> None:
    """Contours of the stream function: evenly spaced, and dashed ones in weak eddies that turn the other way."""
    if "stream" not in snapshot.fields:
        cure = "a 3D flow has none" if snapshot.z is not None else 'add "stream" to output.fields'
        raise InputError(f"Streamlines are drawn from the stream function, which '{snapshot.path}' lacks: {cure}.")
    psi = picture(snapshot, "stream")
    x, y = (nodes[:: _stride(snapshot)] for nodes in (snapshot.x, snapshot.y))
    low, high = float(psi.min()), float(psi.max())
    levels = {"solid": np.linspace(low, high, 22)[1:-1]}
    if (
        all(snapshot.bounded.values())
        and 1e-4 < (weak := min(low, high, key=abs)) * np.sign(weak) / (high - low or 1) < 0.1
    ):
        levels["dashed"] = np.sort(weak * np.array([0.01, 0.06, 0.3, 0.7]))
    for style, chosen in levels.items():
        if (np.diff(chosen) > 0).all():
            axes.contour(x, y, psi, chosen, colors="k", linewidths=0.6, linestyles=style)


def draw_field(axes: Any, snapshot: Snapshot, field: str, limit: float | None = None, at: Slice = None) -> Any:
    """With true aspect. Colours diverge from zero, unless the field is a magnitude. Returns the image."""
    values, ((across, x), (up, y)) = picture(snapshot, field, at), plane(snapshot, at)
    limit, is_magnitude = limit or colour_limit(snapshot, field, values) or 1.0, bool(at) and field == "vorticity"
    extent = [end for nodes in (x, y) for end in (1.5 * nodes[0] - 0.5 * nodes[1], 1.5 * nodes[-1] - 0.5 * nodes[-2])]
    colours = {"cmap": "inferno", "vmin": 0} if is_magnitude else {"cmap": "RdBu_r", "vmin": -limit}
    image = axes.imshow(values, origin="lower", extent=extent, vmax=limit, aspect="equal", **colours)
    axes.set(xlabel=across, ylabel=up, title=title(snapshot, at))
    label = f"{field} less its mean" if field[1:].isdigit() and field[0] == "f" else LABELS.get(field, field)
    axes.figure.colorbar(
        image,
        cax=axes.inset_axes((1.03, 0, 0.04, 1)),
        label="vorticity |ω|" if is_magnitude else label,
        extend="neither" if np.abs(values).max() <= limit else "max" if is_magnitude else "both",
    )
    return image


def draw_history(axes: Any, diagnostics: dict[str, Array], column: str, label: str | None = None) -> None:
    values = diagnostics[column]
    if column.startswith(("max_divergence", "error")) and (values > 0).any():
        axes.semilogy(diagnostics["time"], np.where(values > 0, values, np.nan), label=label)
    else:
        axes.plot(diagnostics["time"], values, label=label)
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="t", ylabel=LABELS.get(column, column.replace("_", " ")))
    axes.grid(alpha=0.3)


def draw_errors(axes: Any, cells: list[float], curves: dict[str, list[float]], ylabel: str) -> None:
    """Errors against cells on log-log axes, each labelled with its last order."""
    for name, errors in curves.items():
        order = (
            np.log(errors[-2] / errors[-1]) / np.log(cells[-1] / cells[-2]) if len(cells) > 1 and min(errors) else None
        )
        axes.plot(cells, errors, "o-", label=name if order is None else f"{name} (order {order:.2f})")
    axes.set(xscale="log", xlabel="cells in x", ylabel=ylabel)
    if any(max(errors) > 0 for errors in curves.values()):
        axes.set_yscale("log")
    axes.set_xticks(cells, [f"{n:g}" for n in cells])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend()
