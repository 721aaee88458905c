"""The streamlines of a 2D flow, as contours of its stream function."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import binary_dilation, binary_erosion, minimum_filter

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.output.results import Snapshot
from parlbm.plotting.view import View

_BEFORE = np.arange(9).reshape(3, 3) < 4
"""Half of a node's neighbours. Of two equal ones, the first is a floor."""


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


def _bubbles(psi: Array, solid: Array, least: float, most: float) -> Iterator[tuple[Array, float, float]]:
    """The hollows of ψ whose depth lies between those: the nodes of each, its floor, and its rim. Each is flooded from
    its floor until it spills into a deeper one, or meets a side or a body."""
    is_edge = binary_dilation(np.pad(solid, 1, constant_values=True))[1:-1, 1:-1]
    is_floor = (psi < minimum_filter(psi, footprint=_BEFORE)) & (psi == minimum_filter(psi, 3))
    for seed in map(tuple, np.argwhere(is_floor & ~is_edge).tolist()):
        floor, rim, front, met, flooded = psi[seed], psi[seed], [(psi[seed], seed)], {seed}, []
        while rim - floor <= most:
            height, (j, i) = heapq.heappop(front)
            rim = max(rim, height)
            if height < floor or is_edge[j, i]:
                break
            flooded.append((j, i))
            for node in {(j + dj, i + di) for dj in (-1, 0, 1) for di in (-1, 0, 1)} - met:
                met.add(node)
                heapq.heappush(front, (psi[node], node))
        if least < rim - floor <= most:
            yield np.transpose(flooded), floor, rim


def draw_streamlines(panels: Sequence[Any], view: View) -> None:
    """Evenly spaced. With walls or bodies, there are dashed ones in the eddies that are too weak for those."""
    psi = stream_function(view)
    (low, high), (width, length) = (float(psi.min()), float(psi.max())), sorted(np.ptp(view.ends, axis=1))
    count = 20 if length < 3 * width else 13 if length < 10 * width else 7
    style = {"colors": "w" if view.kind == "magnitude" else "k", "linewidths": 0.6, "alpha": 0.8}

    def draw(x: Array, y: Array, values: Array, levels: Array, line: str) -> None:
        for axes in panels if (np.diff(levels) > 0).all() and min(values.shape) > 1 else ():
            axes.contour(x, y, values, levels, linestyles=line, **style)

    draw(view.x, view.y, psi, np.linspace(low, high, count + 2)[1:-1], "solid")
    if not (any(view.snapshot.bounded.values()) or view.solid.any()):
        return
    noise = 1e-5 if "stream" in view.snapshot.fields else 2e-4  # a ψ that was integrated here has that error too
    for signed in (psi, -psi):
        for nodes, floor, rim in _bubbles(signed, view.solid, noise * (high - low), 1.5 * (high - low) / count):
            first, last = nodes.min(axis=1) - 1, nodes.max(axis=1) + 2
            (rows, columns), inside = map(slice, first, last), np.zeros(last - first, bool)
            inside[tuple(nodes - first[:, None])] = True
            if not binary_erosion(inside, np.ones((3, 3))).any():  # a furrow of the interpolation
                continue
            values = np.ma.masked_where(~binary_dilation(inside, np.ones((3, 3))), signed[rows, columns])
            draw(view.x[columns], view.y[rows], values, floor + (rim - floor) * np.array([0.25, 0.65, 0.95]), "dashed")
