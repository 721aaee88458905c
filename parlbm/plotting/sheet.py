"""The picture of a field, which also serves as the frames of a movie."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from parlbm.plotting.caption import Caption
from parlbm.plotting.colours import MAPS, SOLID, widened
from parlbm.plotting.streamlines import draw_streamlines
from parlbm.plotting.view import LONGEST_STRIP, Range, View

_LEFT, _RIGHT, _BELOW, _ABOVE, _LEAST_WIDTH = 0.8, 1.35, 0.6, 0.35, 5.0
"""In inches. The margins are fixed, so that nothing moves from frame to frame."""


def draw_solid(axes: Any, view: View) -> None:
    if view.solid.any():
        x, y = (np.r_[low, nodes, high] for nodes, (low, high) in zip((view.x, view.y), view.ends, strict=True))
        solid = np.pad(view.solidity, 1, "edge")
        axes.contourf(x, y, solid, [0.5, 2], colors=SOLID, zorder=2.2, antialiased=True)


def overflow(view: View, limits: Iterable[Range], own: Iterable[Range]) -> str:
    """The ends of the colour bar that get an arrow."""
    pairs = list(zip(limits, own, strict=True))
    below, above = any(a[0] > b[0] for a, b in pairs), any(a[1] < b[1] for a, b in pairs)
    if view.kind == "signed" and (below or above):
        return "both"
    return [["neither", "max"], ["min", "both"]][below][above]


class Sheet:
    """With true aspect. A long box is cut into strips, and stretched only where those would still be too thin."""

    def __init__(self, view: View, caption: Caption, streamlines: bool, extend: str) -> None:
        self._streamlines, count = streamlines, view.strips
        sides = [float(high - low) for low, high in view.ends]
        long = int(sides[1] > sides[0])
        sides[long] /= count
        stretch = sides[long] / sides[1 - long] / (6 if count == 1 else LONGEST_STRIP)
        is_stretched = sides[long] > 1.001 * LONGEST_STRIP * sides[1 - long]
        sides[1 - long] *= stretch if is_stretched else 1
        scale = min(9 / sides[0], (6.5 if sides[1] > 2 * sides[0] else 4.8) / sides[1])
        width, height = scale * sides[0], scale * sides[1]
        right, down = (width + 0.6, 0.0) if long else (0.0, height + 0.35)
        all_wide, all_high = width + right * (count - 1), height + down * (count - 1)
        bar = max(all_high, 1.5)
        self.figure = caption.figure(max(_LEFT + all_wide + _RIGHT, _LEAST_WIDTH), _BELOW + bar + _ABOVE, None)
        inches = np.tile(self.figure.get_size_inches(), 2)
        left, top = _LEFT + (inches[0] - _LEFT - all_wide - _RIGHT) / 2, _BELOW + (bar + all_high) / 2
        self._title = self.figure.text(*(left + all_wide / 2, top + 0.1) / inches[:2], "", ha="center", size=11)

        self._panels, self._images = [], []
        cuts, names = np.linspace(*view.ends[long], count + 1), list(view.axes)
        names[1 - long] += " (stretched)" * is_stretched
        for n in range(count):
            axes = self.figure.add_axes((left + n * right, top - height - n * down, width, height) / inches)
            style = {"cmap": MAPS[view.kind], "aspect": "auto", "origin": "lower", "interpolation": "bilinear"}
            self._images.append(axes.imshow([[0.0]], extent=np.ravel(view.ends), **style))
            draw_solid(axes, view)
            xlim, ylim = (cuts[n : n + 2] if axis == long else view.ends[axis] for axis in (0, 1))
            axes.set(xlim=xlim, xlabel=names[0] * (long or n == count - 1))
            axes.set(ylim=ylim, ylabel=names[1] * (n == (0 if long else count // 2)))
            axes.tick_params(labelsize=9)
            self._panels.append(axes)
        self._lasting = {artist for axes in self._panels for artist in axes.collections}
        self.bar = beside = self.figure.add_axes((left + all_wide + 0.15, _BELOW, 0.17, bar) / inches)
        self.figure.colorbar(self._images[0], cax=beside, extend=extend).formatter.set_powerlimits((-3, 4))
        beside.set_ylabel(view.label, size=10 if len(view.label) < 11 * bar else 7)
        beside.yaxis.set_offset_position("left")
        beside.tick_params(labelsize=9)
        # The solid takes the values of the nearest fluid, or its own would show along its edge.
        is_mixed = view.solid.any() and not view.solid.all()
        self._nearest = (
            tuple(distance_transform_edt(view.solid, return_distances=False, return_indices=True)) if is_mixed else ...
        )

    def show(self, view: View, limits: Range) -> None:
        self._title.set_text(view.title)
        values = view.values[self._nearest]
        for image in self._images:
            image.set_data(values)
            with image.norm.callbacks.blocked():  # or the colour bar would mend a range of which only one end is new
                image.set_clim(widened(limits, view.kind))
            image.changed()
        if self._streamlines:
            for lines in {artist for axes in self._panels for artist in axes.collections} - self._lasting:
                lines.remove()
            draw_streamlines(self._panels, view)
