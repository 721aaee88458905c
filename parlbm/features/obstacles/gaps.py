"""Where the surfaces of free bodies come near a side, a fixed obstacle or another body."""

from typing import NamedTuple, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.solid import Solid
from parlbm.geometry.table import signed_distance
from parlbm.grid.sides import side_name
from parlbm.kernels.bodies import gaps

_REACH = 3.5
"""In cells. The tables' margins and the ghost cells are a little wider."""


class Gaps(NamedTuple):
    """With a row for each point of a surface that is near something."""

    bodies: Array
    others: Array
    """What it is near, by its place among `GapFinder.names`."""
    widths: Array
    normals: Array
    """They point away from the other. Their length is arbitrary, and may be 0 deep inside it."""
    arms: Array
    other_arms: Array
    """To the point from each centre of mass."""

    def chosen(self, rows: Array) -> "Gaps":
        return Gaps(*(part[rows] for part in self))


class GapFinder:
    """Every rank gets all of the gaps. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, is_free: Array) -> None:
        self._domain = domain = flow.domain
        self._fleet = fleet
        self._is_free = is_free
        surfaces = [
            table.surface[: len(table.surface) * free] for table, free in zip(fleet.tables, is_free, strict=True)
        ]
        self._points = np.concatenate(surfaces)
        self._starts = np.cumsum([0, *map(len, surfaces)])
        self._owners = np.repeat(np.arange(len(surfaces)), np.diff(self._starts))
        self._room = 64

        solid = cast(Solid, flow.solid)
        self._walls = [wall for wall, side in domain.grid.each_side().items() if not side.is_exit]
        """Bodies leave only by the sides whose velocity is not given."""
        self._first_fixed = len(fleet.names) + len(self._walls)
        self.names = [f"'{name}'" for name in fleet.names]
        self.names += [f"the side {side_name(*wall)}" for wall in self._walls]
        self.names += [f"'{name}'" for name in solid.bodies]
        self._distance = self._map_obstacles(solid) if solid.bodies else None

    def _map_obstacles(self, solid: Solid) -> Array:
        """With ghost cells: the distance to the nearest one in cells, and its number."""
        domain = self._domain
        distance, nearest = fields = domain.zeros(2)
        distance.fill(4.0)
        for body, box, level in solid.pieces(()):
            own = signed_distance(level).clip(-4)
            nearest[box][own < distance[box]] = body
            np.minimum(distance[box], own, out=distance[box])
        for field in fields:
            field[...] = np.pad(domain.interior(field), domain.ghost, "edge")
        domain.exchange(fields, corners=True)
        return fields

    def __call__(self, both_ways: bool = False) -> Gaps:
        """Of two free bodies only the first has its points looked at, unless they are wanted `both_ways`."""
        fleet = self._fleet
        arms = np.einsum("nij,nj->ni", fleet.rotations[self._owners], self._points)
        places = fleet.centres[self._owners] + arms
        found = np.concatenate([self._to_bodies(arms, both_ways), *self._to_walls(places), *self._to_obstacles(places)])
        points, others = found[:, :2].astype(np.int64).T
        return Gaps(self._owners[points], others, found[:, 2], found[:, 3:6], arms[points], found[:, 6:])

    def _to_bodies(self, arms: Array, both_ways: bool) -> Array:
        fleet, reach = self._fleet, _REACH * self._domain.grid.narrowest
        apart = fleet.centres[:, None] - fleet.centres
        apart -= fleet.periods * np.rint(apart / np.where(fleet.periods, fleet.periods, 1))
        radii = np.where(fleet.is_bounded, fleet.radii, np.inf)
        is_near = (np.square(apart).sum(axis=2) < np.square(radii[:, None] + radii + reach)) & self._is_free[:, None]
        is_repeat = np.eye(len(radii), dtype=bool) if both_ways else self._is_free & np.tri(len(radii), dtype=bool)
        pairs = np.ascontiguousarray(np.argwhere(is_near & ~is_repeat))
        while True:
            found = np.empty((self._room, 9))
            count = gaps(found, pairs, arms, self._starts, fleet.poses, fleet.layouts, fleet.distances, reach)
            if count < self._room:
                return found[:count]
            self._room = 2 * count

    def _to_walls(self, places: Array) -> list[Array]:
        grid, found = self._domain.grid, []
        for other, (k, side) in enumerate(self._walls, start=len(self._fleet.names)):
            gap = (1 - 2 * side) * (places[:, k] - grid.origin[k] - side * grid.length[k])
            near = np.flatnonzero(gap < _REACH * grid.spacing[k])
            found.append(_fixed(near, other, gap[near], (1 - 2 * side) * np.eye(3)[k]))
        return found

    def _to_obstacles(self, places: Array) -> list[Array]:
        """Each rank looks at the points in its own patch."""
        from scipy.ndimage import map_coordinates

        if self._distance is None:
            return []
        domain, rows, is_own = self._domain, [], np.ones(len(places), bool)
        distances, numbers = self._distance
        for k, (axis, own) in enumerate(zip(domain.axes, domain.slices[::-1], strict=True)):
            row = axis.index(places[:, k]) if axis.bounded else (axis.index(places[:, k]) + 0.5) % axis.cells - 0.5
            is_own &= (row >= own.start - 0.5) & (row < own.stop - 0.5)
            rows.append(row)
        index, first = np.array(rows)[:, is_own], np.array([own.start - domain.ghost for own in domain.slices[::-1]])

        def distance(at: Array) -> Array:
            return np.asarray(map_coordinates(distances, (at - first[:, None])[::-1], order=1))

        is_near = (cells := distance(index)) < _REACH - 0.5
        index, slopes = index[:, is_near], np.zeros((is_near.sum(), 3))
        for k, (axis, half) in enumerate(zip(domain.axes, np.eye(len(index))[..., None] / 2, strict=True)):
            width = axis.spacing * axis.relative_width(index[k])
            slopes[:, k] = (distance(index + half) - distance(index - half)) / width
        gap = cells[is_near] / np.linalg.norm(slopes, axis=1).clip(0.5 / max(domain.grid.length))
        others = self._first_fixed + map_coordinates(numbers, (index - first[:, None])[::-1], order=0)
        found = np.concatenate(domain.comm.allgather(_fixed(np.flatnonzero(is_own)[is_near], others, gap, slopes)))
        return [found[np.argsort(found[:, 0])]]


def _fixed(points: Array, others: Array | int, gap: Array, normals: Array) -> Array:
    """Rows like those of the kernel `gaps`, for what does not move."""
    found = np.zeros((points.size, 9))
    found[:, 0], found[:, 1], found[:, 2], found[:, 3:6] = points, others, gap, normals
    return found
