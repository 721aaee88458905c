"""The picture of a case before it runs: its box, its sides, its grid and its bodies."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.geometry.bodies import Body
from parlbm.grid.box import Grid
from parlbm.grid.points import Points
from parlbm.grid.sides import side_name
from parlbm.plotting import drawing
from parlbm.plotting.caption import plain
from parlbm.plotting.colours import SOLID

_MOST_LINES, _SAMPLES, _MOST_NAMES = 100, 300, 8


def draw(
    name: str,
    settings: Mapping[str, Mapping[str, Any]],
    grid: Grid,
    bodies: Mapping[str, Body],
    spans: Mapping[str, Array],
    path: Path,
) -> Path:
    """In 3D it has three cuts, through the first body or else the middle. A small first body also gets a close view.
    `spans` are the bodies' ends along each axis, as indices."""
    whole = np.array([[0, axis.cells] for axis in grid.axes]) - np.array(grid.bounded)[:, None] / 2
    first = next(iter(spans.values()), whole)
    near = (first + (0.25 * np.ptp(first, axis=1, keepdims=True) + 2) * [-1, 1]).clip(*whole.T[..., None])
    planes = [(0, 1), (0, 2), (2, 1)] if grid.dimensions == 3 else [(0, 1)]
    boxes = [whole, near] if (np.ptp(near, axis=1) < 0.5 * np.ptp(whole, axis=1)).any() else [whole]
    stacked = len(planes) > 1 or grid.length[0] > 1.5 * grid.length[1]
    shape = (len(boxes), len(planes)) if stacked else (1, len(boxes))
    high = float(np.clip(9 * grid.length[1] / grid.length[0], 2.8, 6.0))
    drawn = drawing.figure(*((13, 4.2 * len(boxes)) if len(planes) > 1 else (10, high + 3.2 * (shape[0] - 1))))
    drawn.suptitle(plain(f"{name:.60}: {grid.label} cells"), x=0.01, ha="left", weight="bold")
    panels = iter(drawn.subplots(*shape, squeeze=False).ravel())
    for box in boxes:
        for plane in planes:
            cut = _Cut(next(panels), grid, plane, box, first.mean(axis=1))
            for body, span in spans.items():
                cut.add_body(bodies[body], span, body if len(spans) <= _MOST_NAMES else "")
            if box is whole:
                cut.add_sides(settings.get("boundaries", {}))
                cut.add_instruments(settings["output"])
    return drawing.save(drawn, path)


class _Cut:
    """One panel: the `box` of indices in the `plane` of two axes, through the indices `at`."""

    def __init__(self, axes: Any, grid: Grid, plane: tuple[int, int], box: Array, at: Array) -> None:
        self._axes, self._grid, self._plane, self._box, self._at = axes, grid, list(plane), box, at
        self._ends = (x, y) = [grid.axes[k].at(box[k]) for k in plane]
        every = math.ceil(np.ptp(box[self._plane], axis=1).max() / _MOST_LINES)
        for k, lines, across in zip(plane, (axes.vlines, axes.hlines), (y, x), strict=True):
            faces = np.arange(every * math.ceil((box[k, 0] + 0.5) / every), box[k, 1] + 0.5, every) - 0.5
            lines(grid.axes[k].at(faces), *across, color="tab:blue", linewidth=0.3, alpha=0.5, zorder=2)
        places = [
            f"{AXES[k]} = {round(float(a.at(at[k])), 9) + 0.0:.4g}" for k, a in enumerate(grid.axes) if k not in plane
        ]
        axes.set(xlim=x, ylim=y, xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
        axes.set_title(
            ", ".join([*places, f"a line for every {every} cells" if every > 1 else "all cells"]), size=9, loc="left"
        )
        axes.set_aspect("equal" if 1 / 16 <= np.ptp(x) / np.ptp(y) <= 16 else "auto")

    def add_body(self, body: Body, span: Array, name: str) -> None:
        low, high = (
            (span + np.array([-1, 1]) * (1 + 0.02 * np.ptp(span, axis=1, keepdims=True)))
            .clip(*self._box.T[..., None])
            .T
        )
        if not all(low[k] < high[k] if k in self._plane else low[k] <= at <= high[k] for k, at in enumerate(self._at)):
            return
        rows = [np.linspace(low[k], high[k], _SAMPLES) if k in self._plane else self._at[[k]] for k in range(low.size)]
        points = Points.at(self._grid, rows)
        x, y, level = (
            np.squeeze(np.broadcast_to(a, points.shape))
            for a in (*(points.coordinates[k] for k in self._plane), body.level(points))
        )
        if (level < 0).any():
            self._axes.contourf(x, y, level, [level.min(), 0], colors=SOLID, zorder=1)
            self._axes.annotate(
                plain(name), (x.mean(), y.max()), ha="center", va="bottom", size=8, annotation_clip=False
            )

    def add_sides(self, boundaries: Mapping[str, Any]) -> None:
        spines = (("left", "right"), ("bottom", "top"))
        for n, k in enumerate(self._plane):
            for end, kind in enumerate(self._grid.axes[k].sides or (None, None)):
                entry = boundaries.get(side_name(k, end), boundaries.get(AXES[k], "periodic"))
                text = ", ".join(f"{key} = {x}" for key, x in entry.items()) if isinstance(entry, Mapping) else entry
                colour = "0.4" if kind is None else "tab:green" if kind.is_open else "k"
                self._axes.spines[spines[n][end]].set(
                    color=colour, linewidth=2.5, linestyle="--" if kind is None else "-"
                )
                along, inwards = self._ends[n][end], 4 * (1 - 2 * end)
                self._axes.annotate(
                    plain(text if len(text) <= 28 else text[:27] + "…"),
                    (along, self._ends[1].mean()) if n == 0 else (self._ends[0].mean(), along),
                    (inwards, 0) if n == 0 else (0, inwards),
                    textcoords="offset points", ha=(spines[0][end], "center")[n], va=("center", spines[1][end])[n],
                    rotation=90 * (n == 0), size=8, color=colour, annotation_clip=False, in_layout=False,
                    bbox={"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 1},
                )  # fmt: skip

    def add_instruments(self, output: Mapping[str, Any]) -> None:
        """The probes and the lines, as seen across the plane."""
        for at in output.get("probes", {}).values():
            self._axes.plot(*np.take(at, self._plane), "+", color="tab:red")
        for line in output.get("lines", {}).values():
            self._axes.plot(*np.transpose([line["start"], line["end"]])[self._plane], color="tab:red", linewidth=1)
