"""What the figures share. They are drawn without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.errors import RunError, cause
from parlbm.output.results import Snapshot

LABELS = {
    "vorticity": "vorticity ω",
    "divergence": "divergence ∇·u",
    "theta": "θ",
    "max_divergence": "max|∇·u|",
}
_MOST_PIXELS = 2048


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(drawn: Figure, path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        drawn.savefig(path)
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    return path


def picture(snapshot: Snapshot, field: str) -> Array:
    """The field at no more nodes than a picture can show. A population f0 … f5 is given less its mean."""
    stride = -(-max(snapshot.x.size, snapshot.y.size) // _MOST_PIXELS)
    if field in [f"f{i}" for i in range(6)]:
        values = snapshot.read("populations", stride)[int(field[1])]
        return np.asarray(values - values.mean())
    return snapshot.read(field, stride)


def draw_field(axes: Any, snapshot: Snapshot, field: str, limit: float | None = None) -> Any:
    """With true aspect, and diverging colours centred on zero. Returns the image."""
    values, (lx, ly), (hx, hy) = picture(snapshot, field), snapshot.length, (snapshot.x[1], snapshot.y[1])
    limit = limit or float(np.abs(values).max()) or 1.0
    extent = (-hx / 2, lx - hx / 2, -hy / 2, ly - hy / 2)
    image = axes.imshow(values, origin="lower", extent=extent, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="equal")
    axes.set(xlabel="x", ylabel="y", title=f"t = {snapshot.time:g}")
    label = f"{field} less its mean" if field[1:].isdigit() and field[0] == "f" else LABELS.get(field, field)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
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
