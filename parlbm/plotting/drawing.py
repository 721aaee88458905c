"""What the figures share. They are drawn without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.errors import RunError, cause
from parlbm.output.results import Snapshot
from parlbm.plotting import fonts, histories
from parlbm.plotting.colours import MAPS, widened
from parlbm.plotting.sheet import draw_solid, overflow
from parlbm.plotting.view import View


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(drawn: Figure, path: Path) -> Path:
    fonts.cover(drawn)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        drawn.savefig(path)
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    return path


def draw_field(axes: Any, snapshot: Snapshot, field: str, limit: float | None = None) -> None:
    """A 2D field as one panel of a larger figure. Its colours run to ±`limit`."""
    view = View(snapshot, field)
    low, high = limits = (-limit, limit) if limit else widened(view.range, view.kind)
    image = axes.imshow(view.values, MAPS[view.kind], vmin=low, vmax=high, origin="lower", extent=np.ravel(view.ends))
    draw_solid(axes, view)
    axes.set(xlabel="x", ylabel="y", title=view.title)
    extend = overflow(view, [limits], [view.extremes])
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=view.label, extend=extend)


def draw_history(axes: Any, diagnostics: dict[str, Array], column: str, label: str | None = None) -> None:
    histories.draw_column(axes, diagnostics, column, label)
    axes.set(xlabel="t", ylabel=histories.LABELS.get(column, column))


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
