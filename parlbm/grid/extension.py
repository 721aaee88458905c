"""The ghost cells of one patch that lie beyond walls, and the values on the walls themselves."""

import math
from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.layout import Layout
from parlbm.grid.sides import MOST_POINTS, End, Wall
from parlbm.kernels.extension import extend

Rule = dict[Wall, tuple[End, Array]]
"""For one component: at each wall, how it sits there, and weights like those of `ghost_weights`."""


def touched(layout: Layout, rank: int) -> list[Wall]:
    own = layout.slices(rank)[::-1]
    ends = [(axis, side) for axis, bounded in enumerate(layout.bounded) if bounded for side in (0, 1)]
    return (
        []
        if 0 in layout.shape(rank)
        else [(a, s) for a, s in ends if (own[a].start, own[a].stop)[s] == s * layout.cells[a]]
    )


class WallValues:
    """Each component on each wall that the patch touches, at its own points. It starts at 0."""

    def __init__(self, layout: Layout, rank: int, count: int) -> None:
        self._count, self._before = count, layout.before(rank)
        sizes = [n + more for n, more in zip(layout.shape(rank), self._before, strict=True)][::-1]
        keys = [(component, wall) for component in range(count) for wall in touched(layout, rank)]
        shapes = [[1 if axis == wall[0] else n for axis, n in enumerate(sizes)][::-1] for _, wall in keys]
        ends = np.cumsum([0, *map(math.prod, shapes)])
        self.flat, self._firsts = np.zeros(ends[-1]), dict(zip(keys, ends.tolist(), strict=False))
        self.layers = {key: self.flat[ends[n] : ends[n + 1]].reshape(shapes[n]) for n, key in enumerate(keys)}

    def first(self, component: int, wall: Wall) -> int:
        """Where its layer begins in `flat`. A scalar's serves each component of its gradient."""
        return int(self._firsts[component % self._count, wall])

    def inside(self, layer: Array, wall: Wall) -> Array:
        """Without the points that lie before another wall."""
        return layer[tuple(slice(more * (axis != wall[0]), None) for axis, more in enumerate(self._before[::-1]))[::-1]]


def beside(wall: Wall, dimensions: int, depth: int = 0) -> tuple[slice, ...]:
    """The layer of a patch without ghosts that is `depth` layers from the one nearest to the wall."""
    layer = slice(-1 - depth, -depth or None) if wall[1] else slice(depth, depth + 1)
    return tuple(layer if axis == wall[0] else slice(None) for axis in reversed(range(dimensions)))


class Extension:
    """Fills the ghost cells beyond walls. It reads only the patch's own cells, and needs no communication.
    Without `values`, what is odd is so about 0."""

    def __init__(self, layout: Layout, rank: int, rules: Sequence[Rule], values: WallValues | None = None) -> None:
        padded, shape, before = layout.padded(rank), layout.shape(rank)[::-1], layout.before(rank)[::-1]
        strides, lines, weights = [math.prod(padded[::-1][:axis]) for axis in range(len(shape))], [], []
        for component, rule in enumerate(rules):
            # What a wall sets on itself comes first, since the other walls extend it.
            for wall in sorted(
                set(rule) & set(touched(layout, rank)), key=lambda wall: (not rule[wall][0].on_faces, wall)
            ):
                (axis, side), (end, matrix) = wall, rule[wall]
                corner = [-more for more in before]
                corner[axis] = shape[axis] - 1 if side else -end.on_faces
                first = component * math.prod(padded) + int(np.dot(np.add(corner, layout.ghost), strides))
                along = [(shape[other] + before[other], strides[other]) for other in range(len(shape)) if other != axis]
                step = strides[axis] * (1 - 2 * side)
                for n in range(not (end.on_faces and end.odd), len(matrix)):
                    layers = int(np.flatnonzero(matrix[n]).max(initial=0))
                    given = values.first(component, wall) if values and matrix[n, 0] else -1
                    lines.append([first - n * step, first, step, *[*along, (1, 0)][1], *along[0], layers, given])
                    weights.append(matrix[n])
        self._lines, self._weights = (
            np.reshape(lines, (-1, 9)).astype(np.int64),
            np.reshape(weights, (-1, 1 + MOST_POINTS)),
        )
        self.values, self._flat = values, values.flat if values else np.zeros(0)

    def __call__(self, field: Array) -> None:
        extend(field.ravel(), self._lines, self._weights, self._flat)
