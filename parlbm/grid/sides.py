"""What lies beyond a side of the box. Each quantity is odd or even about it, which gives its ghost cells.

Along a bounded axis the nodes are the cell centres. A quantity that names the axis an odd number of times lies on the
cells' faces instead, and so has a point on each side: at the index −1, and at the last index.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.lattice import Indices

Wall = tuple[int, int]
"""Which side: an axis, and 0 for its low end or 1 for its high end."""
SIDE_KEYS = tuple(f"{axis}{end}" for axis in AXES for end in ("", "_min", "_max"))
"""How users name both sides of an axis, or one."""
MOST_POINTS = 6


def side_name(axis: int, side: int) -> str:
    return f"{AXES[axis]}_{('min', 'max')[side]}"


def walls_of(axes: Sequence[Any]) -> dict[str, Wall]:
    """The sides of these axes that no fluid passes, by name."""
    sides = (((k, end), side) for k, axis in enumerate(axes) for end, side in enumerate(axis.sides or ()))
    return {side_name(*wall): wall for wall, side in sides if not side.is_open}


class End(NamedTuple):
    """One quantity at one wall."""

    on_faces: bool
    odd: bool
    mirrored: bool
    """Or else extrapolated, since a mirror image is only of second order at a no-slip wall."""

    @property
    def differenced(self) -> "End":
        """That of its difference across the wall."""
        return End(not self.on_faces, not self.odd, self.mirrored)


Ends = tuple[End, End] | None
"""One quantity at the two sides of an axis, or None if that is periodic."""
Closure = tuple[Ends, ...]
"""The same for each axis."""


class Side(ABC):
    """A boundary condition, as far as the stencils need it. The kinds are in features/boundaries/kinds.py."""

    is_open: ClassVar[bool] = False
    """Whether fluid may pass."""
    is_exit: ClassVar[bool] = False
    """Whether the flow decides how much."""
    is_symmetry_plane = False
    """Whether the flow beyond is the exact mirror image of that inside."""

    is_sheared = False
    """Whether a stress is given on it, so that the velocity along it has a slope there, and no mirror image."""

    @abstractmethod
    def end(self, indices: Indices, on_faces: bool, high_order: bool) -> End:
        """The parity and the ghost rule of the component with these indices."""


def ghost_weights(end: End, depth: int) -> Array:
    """Row 0 is the point nearest to the wall, or on it, and row n the n-th ghost. Column 0 weighs the value on the
    wall, and the others the points from the wall inwards."""
    weights, first = np.zeros((depth + 1, 1 + MOST_POINTS)), 0.0 if end.on_faces else 0.5
    weights[0, 0 if end.on_faces and end.odd else 1] = 1
    inner = 1 + (end.on_faces and end.odd)
    known = {column: first + column - 1 for column in range(inner, inner + 3)} | ({0: 0.0} if end.odd else {})
    for n in range(1, depth + 1):
        if end.mirrored:
            weights[n, [0, n + end.on_faces]] = (2, -1) if end.odd else (0, 1)
            continue
        for column, place in known.items():  # a cubic if it is odd, and else a quadratic
            others = [other for other in known.values() if other != place]
            weights[n, column] = np.prod([(first - n - other) / (place - other) for other in others])
    return weights


def with_slope(weights: Array, side: int, gaps: Array) -> Array:
    """From those of a mirror image at the nodes, the weights for one that lies on a slope along the axis, which takes
    the place of the value on the wall. `gaps` are the distances of the nodes from their images."""
    weights[1:, 0] = (2 * side - 1) * gaps[: len(weights) - 1]
    return weights


def about_itself(weights: Array) -> Array:
    """From those of an odd quantity on the faces, the weights for one that is odd about its own value on the wall."""
    weights[:, 1] += weights[:, 0]
    weights[:, 0] = 0
    return weights


def damping_weights(spared: Sequence[int | None], on_faces: bool, widths: Array) -> Array:
    """δ⁸ as δ⁴ of the points' `widths` times δ⁴. A row for each neighbour from −4 to 4, and a column for each index
    from −1.

    No inner δ⁴ reaches past a side, or into the cells beside it that are `spared`. It then still only removes energy.
    None stands for a side beyond which the quantity has a mirror image, into which it may reach.
    """
    n = widths.size - on_faces
    fourth, index = np.array([1, -4, 6, -4, 1]), np.arange(-3, n + 2)
    low, high = spared
    inside = np.ones(index.size, bool)
    if low is not None:
        inside &= index >= 2 - on_faces + low
    if high is not None:
        inside &= index <= n - 3 - high
    inside = inside * np.pad(widths, (3 - on_faces, 2), "reflect" if on_faces else "symmetric")
    weights = np.zeros((9, n + 1))
    for shift, outer in enumerate(fourth):
        weights[shift : shift + 5] += outer * fourth[:, None] * inside[shift : shift + n + 1]
    return weights
