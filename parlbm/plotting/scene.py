"""The picture of an isosurface among the bodies, which also serves as the frames of a movie."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from parlbm.arrays import AXES, Array
from parlbm.output.results import Snapshot
from parlbm.plotting.caption import Caption, plain
from parlbm.plotting.colours import widened
from parlbm.plotting.isosurface import Volume, at_vertices
from parlbm.plotting.view import LABELS, Range, Window

_MAP, _BODY = "turbo", (0.8, 0.8, 0.82)
_TURN, _TILT = np.radians([-28, 24])
_LIGHT = np.array([-0.35, 0.5, 0.79])
"""To the right, up, and towards the eye."""
_DARKEST = 0.3


def shades() -> Array:
    """The colours that a picture can have, for a GIF."""
    hues = matplotlib.colormaps[_MAP](np.linspace(0, 1, 28))[:, :3]
    return np.asarray(255 * np.linspace(_DARKEST, 1, 8)[:, None, None] * hues, np.uint8).reshape(-1, 3)


class Frame:
    """The surface of `name` in one snapshot, with the values of `field` on it."""

    def __init__(self, snapshot: Snapshot, name: str, level: float | None, field: str, zoom: Window) -> None:
        volume = Volume(snapshot, zoom)
        (self.surface, self.level), self.bodies = volume.surface(name, level), volume.bodies()
        self.snapshot, self.name, self.field, self.ends = snapshot, name, field, np.array(volume.ends)
        self.values = at_vertices(volume.field(field), self.surface.indices)


def _box(frames: Sequence[Frame]) -> Array:
    """The whole one, unless the bodies and their wakes fill little of it."""
    whole = frames[0].ends
    if not any(frame.bodies.places.size for frame in frames):
        return whole
    places = np.concatenate([part.places for frame in frames for part in (frame.surface, frame.bodies)])
    margin = 0.08 * np.ptp(places, axis=0).max()
    near = np.transpose([places.min(axis=0) - margin, places.max(axis=0) + margin]).clip(*whole.T[..., None])
    return np.asarray(near if np.diff(near).prod() < 0.3 * np.diff(whole).prod() else whole)


class Scene:
    """In parallel projection, with a scale and a box that suit all the `frames`. An axis with walls points up, if
    there is one alone; or else z."""

    def __init__(self, frames: Sequence[Frame], caption: Caption, limits: Range | str, is_zoomed: bool) -> None:
        bounded, box = list(frames[0].snapshot.bounded.values()), frames[0].ends if is_zoomed else _box(frames)
        up = bounded.index(True) if sum(bounded) == 1 else 2
        right = np.eye(3)[int(up == 0)]
        back, (c, s), (level, rise) = np.cross(np.eye(3)[up], right), *((np.cos(a), np.sin(a)) for a in (_TURN, _TILT))
        towards = -s * right - c * back
        self._camera = np.array(
            [c * right - s * back, level * np.eye(3)[up] - rise * towards, level * towards + rise * np.eye(3)[up]]
        )
        """Its rows are like `_LIGHT`."""
        corners = np.array(list(itertools.product(*box))) @ self._camera.T
        low, size = corners.min(axis=0)[:2], np.ptp(corners, axis=0)[:2]
        width, height = size * min(8.0 / size[0], 6.0 / size[1]) + 1.0
        self.figure = caption.figure(max(width + 1.2, 5.5), max(height, 2.5) + 0.3, None)
        inches, margin = np.tile(self.figure.get_size_inches(), 2), 0.5 * size[0] / (width - 1.0)
        self._axes = axes = self.figure.add_axes((0, 0, width, height) / inches)
        axes.set(xlim=low[0] + [-margin, size[0] + margin], ylim=low[1] + [-margin, size[1] + margin])
        axes.set_axis_off()
        self._draw_box(box, corners, margin)
        values = np.concatenate([frame.values for frame in frames])
        own = tuple(np.quantile(values, [0.01, 0.99])) if values.size else (0.0, 1.0)
        self._colours = ScalarMappable(Normalize(*widened(own if isinstance(limits, str) else limits, "scalar")), _MAP)
        beside = self.figure.add_axes((width + 0.05, 0.4, 0.17, max(height, 2.5) - 0.7) / inches)
        self.figure.colorbar(self._colours, cax=beside, extend="both").formatter.set_powerlimits((-3, 4))
        beside.set_ylabel(plain(LABELS.get(frames[0].field, frames[0].field)))
        self._title = self.figure.text(*(width / 2, height) / inches[:2], "", ha="center", size=11)
        self._mesh: Any = None

    def _draw_box(self, box: Array, corners: Array, margin: float) -> None:
        """The three edges at the farthest corner lie behind all else. One outer edge along each axis has its ends."""
        middle, farthest = corners.mean(axis=0)[:2], corners[:, 2].argmin()
        ends = np.where(np.abs(box) < 1e-9 * np.diff(box), 0.0, box)
        for k, axis in enumerate(AXES):
            edges = [[n, n + (4 >> k)] for n in range(8) if not n & 4 >> k]
            for edge in edges:
                is_behind = farthest in edge
                self._axes.plot(*corners[edge, :2].T, color="0.6", linewidth=0.6, zorder=0 if is_behind else 3)
            along = np.diff(corners[edges[0], :2], axis=0)[0]
            outwards = along[::-1] * [1, -1] / np.hypot(*along)
            outwards *= -np.sign(outwards[1] if abs(outwards[1]) > 1e-9 else outwards[0])
            start, stop = corners[max(edges, key=lambda edge: (corners[edge[0], :2] - middle) @ outwards), :2]
            for share, text in ((0.08, f"{ends[k, 0]:.3g}"), (0.5, axis), (0.92, f"{ends[k, 1]:.3g}")):
                place = start + share * (stop - start) + 0.4 * margin * outwards
                self._axes.text(*place, text, ha="center", va="center", size=8 + 2 * (text == axis), color="0.25")

    def show(self, frame: Frame) -> None:
        surface, bodies = frame.surface, frame.bodies
        label = "Q" if frame.name == "q_criterion" else frame.name
        self._title.set_text(plain(f"t = {frame.snapshot.time:g}, {label} = {frame.level:.4g}"))
        if self._mesh:
            self._mesh = self._mesh.remove()
        corners = np.r_[surface.corners, bodies.corners + len(surface.places)]
        if not corners.size:
            return
        seen, normals = (np.r_[a, b] @ self._camera.T for a, b in zip(surface[1:3], bodies[1:3], strict=True))
        lit = (normals @ _LIGHT * np.where(normals[:, 2] < 0, -1, 1)).clip(0)
        colours = np.r_[self._colours.to_rgba(frame.values)[:, :3], np.tile(_BODY, (len(bodies.places), 1))]
        far_first = corners[np.argsort(seen[corners, 2].sum(axis=1))]
        self._mesh = self._axes.add_collection(TriMesh(Triangulation(*seen.T[:2], far_first)), autolim=False)
        self._mesh.set_facecolor((colours * (_DARKEST + (1 - _DARKEST) * lit)[:, None]).clip(0, 1))
