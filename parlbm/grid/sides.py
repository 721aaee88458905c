"""What lies beyond a wall. Each quantity is odd or even about it, and its ghost cells follow from the points inside.

Along a bounded axis the nodes are the cell centres. A quantity that names the axis an odd number of times lies on the
cells' faces instead, and so has a point on each wall: at the index −1, and at the last index.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.lattice import Indices

NO_SLIP, FREE_SLIP, OUTFLOW = "no-slip", "free-slip", "outflow"
Sides = tuple[tuple[str, str] | None, ...]
"""For each axis, the kinds of its low and its high side, or None if it is periodic. Any side with a given velocity is
no-slip, an inflow too. All of them are called walls here."""
Wall = tuple[int, int]
"""An axis, and 0 for its low side or 1 for its high side."""
MOST_POINTS = 6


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


Closure = tuple[tuple[End, End] | None, ...]
"""One quantity at all walls, by axis."""


def closure_of(sides: Sides, indices: Indices, high_order: bool, vanishes: bool = False) -> Closure:
    """Specular reflection makes odd what lies on the faces, and bounce-back makes vectors odd."""

    def end(kind: str, on_faces: bool) -> End:
        odd = {FREE_SLIP: on_faces, NO_SLIP: len(indices) == 1, OUTFLOW: on_faces and len(indices) == 1}[kind]
        return End(on_faces, odd or vanishes, kind != NO_SLIP or not high_order)

    faces = (indices.count(axis) % 2 == 1 for axis in range(len(sides)))
    return tuple(kinds and (end(kinds[0], on), end(kinds[1], on)) for kinds, on in zip(sides, faces, strict=True))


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


def about_itself(weights: Array) -> Array:
    """From those of an odd quantity on the faces, the weights for one that is odd about its own value on the wall."""
    weights[:, 1] += weights[:, 0]
    weights[:, 0] = 0
    return weights


def half_line(weights: Array, points: int) -> Array:
    """The matrix from that many points to the ghosts and those points, in their order, for the value 0 on the wall."""
    matrix = np.vstack([np.zeros((len(weights) - 1, points)), np.eye(points)])
    matrix[: len(weights), :MOST_POINTS] = weights[::-1, 1:]
    return matrix


def second_difference(end: End, difference: Sequence[float], points: int) -> Array:
    """The difference of the difference, each of which extends its own operand, on a half line with h = 1. The last
    rows are cut short."""
    result, depth = np.eye(points), len(difference)
    for operand in (end, end.differenced):
        extended = np.vstack([half_line(ghost_weights(operand, depth), points), np.zeros((depth, points))]) @ result
        ahead = depth + operand.on_faces
        result = np.asarray(
            sum(
                w * (extended[ahead + m :][:points] - extended[ahead - 1 - m :][:points])
                for m, w in enumerate(difference)
            )
        )
    return result


def damping_weights(kinds: tuple[str, str], on_faces: bool, n: int) -> Array:
    """δ⁸ as δ⁴ of δ⁴, without any inner δ⁴ that would reach past a wall other than a free-slip one. It then still
    only removes energy. A row for each neighbour from −4 to 4, and a column for each index from −1."""
    fourth, index = np.array([1, -4, 6, -4, 1]), np.arange(-3, n + 2)
    inside = ((index >= 2 - on_faces) | (kinds[0] == FREE_SLIP)) & ((index <= n - 3) | (kinds[1] == FREE_SLIP))
    weights = np.zeros((9, n + 1))
    for shift, outer in enumerate(fourth):
        weights[shift : shift + 5] += outer * fourth[:, None] * inside[shift : shift + n + 1]
    return weights
