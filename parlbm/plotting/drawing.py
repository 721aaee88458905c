"""What the figures share. They are drawn without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.errors import RunError, cause
from parlbm.output import files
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
        with files.writing(path) as written:  # the tasks of a sweep may all draw at once
            drawn.savefig(written, format=path.suffix[1:])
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
