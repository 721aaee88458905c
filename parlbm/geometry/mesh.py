"""A body from a surface of triangles. libigl finds the distance to it, and the winding number that tells the inside."""

import hashlib
import math
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.geometry.bodies import Body
from parlbm.grid.points import Points

_STRIDES = (27, 9, 3, 1)
"""Space is searched in blocks of so many points each way, and only those near the surface are divided further."""
_VAGUE = 0.15
"""Of the inside. With more space than this that is neither inside nor outside, a surface is too open."""


class Mesh(Body):
    """`corners` are indexed [facet, corner, axis]. In 2D the body is their cut at z = 0. Gaps do no harm, since the
    winding number of a nearly closed surface is still near 1 inside."""

    is_distance = True

    def __init__(self, label: str, corners: Array, scale: float, dimensions: int) -> None:
        import igl

        self.stored, self._tree = np.ascontiguousarray(corners).view(np.uint8), igl.AABB()
        self.identity, self._levels = (hashlib.sha256(self.stored.data).digest(), scale), dict[bytes, Array]()
        self._vertices, self._facets = _joined(corners.astype(np.float64) * scale)
        if dimensions == 2 and len(self._facets):
            self._vertices, self._facets = _cut(label, self._vertices, self._facets)
        if not len(self._facets):
            raise InputError(f"{label} has no facet with an area.")
        self._extent = self._vertices.min(axis=0), self._vertices.max(axis=0)
        self._triangles = _in_space(self._vertices), np.ascontiguousarray(self._facets[:, [0, 1, -1]])
        self._tree.init(*self._triangles)
        self._winding: Any = lambda places: igl.winding_number(self._vertices, self._facets, places)
        if dimensions == 3:
            (hierarchy := igl.FastWindingNumberBVH()).init(self._unit(self._vertices), self._facets)
            self._winding = lambda places: hierarchy.winding_number(self._unit(places))
        self._check_closed(label)

    def _unit(self, places: Array) -> Array:
        """In a box of about 1, since the fast winding number works in single precision."""
        low, high = self.extent()
        return np.asarray((places - low) / (high - low).max())

    def extent(self, reach: float = math.inf, dimensions: int = 0) -> tuple[Array, Array]:
        return self._extent

    def _check_closed(self, label: str) -> None:
        """Also finds the volume, which counts overlapping parts once."""
        (low, high), d = self.extent(), self._vertices.shape[1]
        count = 24 if d == 3 else 96
        shares = (np.indices([count] * d).reshape(d, -1).T + np.sqrt([0.2, 0.3, 0.23][:d])) / count
        numbers = np.abs(self._winding(low + shares * (high - low))) if (high > low).all() else np.zeros(1)
        inside, vague = (numbers > 0.5).mean(), (np.abs(numbers - 0.5) < 0.25).mean()
        corners = self._vertices[self._facets] - (low + high) / 2
        self.volume = abs(np.linalg.det(corners).sum()) / math.factorial(d)
        if vague > _VAGUE * inside or not (inside or (self.volume and _is_watertight(self._facets))):
            raise InputError(
                f"{label} is too open to have an inside. Close its holes, or give a sheet a thickness of two cells."
            )
        if inside > 0.05 and abs((sampled := inside * np.prod(high - low)) / self.volume - 1) > 0.1:
            self.volume = sampled

    def describe(self) -> str:
        spans = ", ".join(f"{name} from {a:.4g} to {b:.4g}" for name, a, b in zip(AXES, *self.extent(), strict=False))
        return f"{spans}, and {'a volume' if self._vertices.shape[1] == 3 else 'an area'} of {self.volume:.5g}"

    def level(self, points: Points) -> Array:
        """A run's start asks for the same points several times, so large results are kept until it says `forget`."""
        if math.prod(points.shape) < 2**15:
            return self._searched(points)
        key = hashlib.sha256(b"".join(np.ascontiguousarray(x).tobytes() for x in points.coordinates)).digest()
        if key not in self._levels and len(self._levels) <= len(points.shape):
            self._levels[key] = self._searched(points)
        return self._levels[key] if key in self._levels else self._searched(points)

    def forget(self) -> None:
        self._levels.clear()

    def _searched(self, points: Points) -> Array:
        """The distance, within two points of the surface. Further away it is less, but still more than that."""
        places, level = [np.broadcast_to(x, points.shape) for x in points.coordinates], np.empty(points.shape)
        d, last = level.ndim, np.subtract(level.shape, 1)[:, None]
        blocks = np.indices([-(-n // _STRIDES[0]) for n in level.shape]).reshape(d, -1) * _STRIDES[0]
        found = np.zeros([-(-n // _STRIDES[0]) for n in level.shape])

        def at(index: Array) -> Array:
            index = np.clip(index, 0, last)
            return np.stack([x[tuple(index)] for x in places], axis=-1)

        for stride in _STRIDES:
            middle = at(index := np.minimum(blocks + stride // 2, last))
            distance = np.sqrt(self._tree.squared_distance(*self._triangles, _in_space(middle))[0])
            is_far = np.ones(len(middle), bool)
            if stride > 1:
                steps = [
                    [np.linalg.norm(at(index + way * n * axis[:, None]) - middle, axis=1) for way in (-1, 1)]
                    for n in (stride // 2, stride // 2 + 2)
                    for axis in np.eye(d, dtype=int)
                ]
                inner, outer = np.max(steps, axis=1).reshape(2, d, -1)
                distance -= np.linalg.norm(inner, axis=0)
                is_far = distance > np.maximum(outer - inner, 2 * inner / (stride // 2)).max(axis=0)
            signs = np.where(np.abs(self._winding(middle[is_far])) > 0.5, -1, 1) if is_far.any() else 1
            found[tuple(blocks[:, is_far] // stride)] = signs * distance[is_far]
            if stride == 1 or is_far.all():
                break
            blocks = (blocks[:, ~is_far, None] + np.indices([3] * d).reshape(d, 1, -1) * (stride // 3)).reshape(d, -1)
            blocks = blocks[:, (blocks <= last).all(axis=0)]
            found = found[np.ix_(*(np.arange(-(-n // (stride // 3))) // 3 for n in level.shape))]
        return np.asarray(found[np.ix_(*(np.arange(n) // stride for n in level.shape))])


def _in_space(places: Array) -> Array:
    """libigl's tree takes only three coordinates."""
    return np.pad(places, [(0, 0), (0, 3 - places.shape[1])])


def _joined(corners: Array) -> tuple[Array, Array]:
    """Vertices and facets, without those that are repeated or have no area, and with each sheet turned one way."""
    import igl

    places = corners.reshape(-1, 3)
    low, size = places.min(axis=0), np.ptp(places, axis=0).max() or 1.0
    keys = np.rint((places - low) * ((2**21 - 1) / size)).astype(np.int64) @ (1 << 21 * np.arange(3))
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    vertices, facets = places[first], numbers.reshape(-1, 3).astype(np.int64)
    ordered = np.sort(facets, axis=1)
    order = np.lexsort(ordered.T)
    order = order[(np.diff(ordered[order]) > 0).all(axis=1)]
    if not order.size:
        return vertices, facets[:0]
    starts = np.flatnonzero(np.r_[True, np.diff(ordered[order], axis=0).any(axis=1)])
    facets = facets[order]
    # Two parts that touch may share a facet, in opposite directions. Their union has none there.
    turns = np.add.reduceat(np.sign(np.prod(facets - np.roll(facets, 1, axis=1), axis=1, dtype=float)), starts)
    if not np.count_nonzero(turns) > len(starts) / 2:  # or every facet is there for both of its sides
        turns[:] = 1
    facets = facets[starts[turns != 0]]
    turned, sheets = igl.bfs_orient(facets)
    is_kept = (
        np.prod(np.sign(turned - np.roll(turned, 1, axis=1)) * np.sign(facets - np.roll(facets, 1, axis=1)), 1)
    ) > 0
    areas = np.linalg.norm(np.cross(*np.diff(vertices[facets], axis=1).swapaxes(0, 1)), axis=1)
    is_wrong = np.bincount(sheets, areas * np.where(is_kept, 1, -1))[sheets] < 0  # most of a sheet's area is right
    return vertices, np.where(is_wrong[:, None], turned[:, ::-1], turned)


def _is_watertight(facets: Array) -> bool:
    """Whether each end of a segment, or each edge of a triangle, is met as often one way as the other."""
    start, stop = facets, np.roll(facets, 1, axis=1)
    ways = (start[:, 0], start[:, 1]) if facets.shape[1] == 2 else (start << 32 | stop, stop << 32 | start)
    return np.array_equal(np.sort(ways[0], axis=None), np.sort(ways[1], axis=None))


def _cut(label: str, vertices: Array, facets: Array) -> tuple[Array, Array]:
    """The segments at z = 0. A plane that is a face of the shape counts as just inside it."""
    low, high = vertices[:, 2].min(), vertices[:, 2].max()
    if not low - 1e-6 * (high - low) <= 0 <= high + 1e-6 * (high - low) or low == high:
        raise InputError(
            f"{label} reaches from z = {low:.4g} to {high:.4g}, but a 2D run takes its cut at z = 0. Give it a "
            "thickness around that plane."
        )
    corners = vertices[facets] - [0, 0, np.clip(0, low + 1e-5 * (high - low), high - 1e-5 * (high - low))]
    corners = corners[np.ptp(np.sign(corners[..., 2] > 0, dtype=int), axis=1) > 0]
    following, ends = np.roll(corners, -1, axis=1), []
    for start, stop in ((corners, following), (following, corners)):
        falls = (start[..., 2] > 0) & (stop[..., 2] <= 0)
        a, b = start[falls], stop[falls]
        ends.append((a + (b - a) * (a[:, 2:] / (a[:, 2:] - b[:, 2:])))[:, :2])
    places, numbers = np.unique(np.stack(ends, axis=1).reshape(-1, 2), axis=0, return_inverse=True)
    segments = numbers.reshape(-1, 2).astype(np.int64)
    return places, segments[segments[:, 0] != segments[:, 1]]
