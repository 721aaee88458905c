"""Keeping free bodies off the walls, the obstacles and each other.

Where a gap nears one cell, an impulse along its normal lets it close by only half of what is left in each step. That
is a repulsion without bounce or friction, which needs no constant and does not shorten the step.
"""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.solid import Solid
from parlbm.geometry.table import signed_distance
from parlbm.kernels.bodies import gaps, repel

_REACH = 3.5
"""In cells. The tables' margins and the ghost cells are a little wider."""


class Contacts:
    """Collective."""

    def __init__(self, flow: Flow, solid: Solid, fleet: Fleet, is_free: Array) -> None:
        self._flow, self._domain, self._fleet, self._is_free, domain = flow, flow.domain, fleet, is_free, flow.domain
        self._cell, self._distance = domain.grid.narrowest, None
        surfaces = [
            table.surface[: len(table.surface) * free] for table, free in zip(fleet.tables, is_free, strict=True)
        ]
        self._points, self._starts = np.concatenate(surfaces), np.cumsum([0, *map(len, surfaces)])
        self._owners, self._room = np.repeat(np.arange(len(surfaces)), np.diff(self._starts)), 64
        if solid.bodies:
            self._distance = np.full(domain.scalar().shape, 4.0)
            for level in solid.levels((), solid.bodies):
                np.minimum(self._distance, signed_distance(level).clip(-4), out=self._distance)
            inner = domain.interior(self._distance)
            self._distance[...] = np.pad(inner, domain.ghost, "edge")
            domain.exchange(self._distance, corners=True)

    def find(self, dt: float, speed: float) -> None:
        """At the start of a step. `speed` is the fastest surface's."""
        fleet = self._fleet
        arms = np.einsum("nij,nj->ni", fleet.rotations[self._owners], self._points)
        places = fleet.centres[self._owners] + arms
        found = np.concatenate([self._to_bodies(arms), *self._to_walls(places), *self._to_obstacles(places)])
        found = found[found[:, 3:6].any(axis=1)]
        points, others, gap = found[:, 0].astype(np.int64), found[:, 1].astype(np.int64), found[:, 2]
        normals = found[:, 3:6] / np.linalg.norm(found[:, 3:6], axis=1)[:, None]
        self._bodies = np.column_stack([self._owners[points], others.clip(0)])
        sides = ((arms[points], normals), (found[:, 6:], -normals * (others >= 0)[:, None]))
        self._rows = np.stack([np.hstack([n, np.cross(r, n)]) for r, n in sides], axis=1)
        # A gap that is already narrower may stay so, and one under half a cell is opened gently.
        opening = ((self._cell / 2 - gap) / (4 * dt)).clip(0, speed / 10)
        self._least = opening - (gap - self._cell).clip(0) / (2 * dt)

    def repel(self, motions: Array, inverses: Array) -> None:
        """Change the `motions` in place. `inverses` take an impulse on each body to its change of motion."""
        if self._least.size:
            responses = np.einsum("nsij,nsj->nsi", inverses[self._bodies], self._rows)
            repel(motions, self._bodies, self._rows, responses, self._least, np.zeros(self._least.size))

    def _to_bodies(self, arms: Array) -> Array:
        fleet, reach = self._fleet, _REACH * self._cell
        apart = fleet.centres[:, None] - fleet.centres
        apart -= fleet.periods * np.rint(apart / np.where(fleet.periods, fleet.periods, 1))
        radii = np.where(fleet.is_bounded, fleet.radii, np.inf)
        is_near = (np.square(apart).sum(axis=2) < np.square(radii[:, None] + radii + reach)) & self._is_free[:, None]
        pairs = np.ascontiguousarray(np.argwhere(is_near & (~self._is_free | ~np.tri(len(radii), dtype=bool))))
        while True:
            found = np.empty((self._room, 9))
            count = gaps(found, pairs, arms, self._starts, fleet.poses, fleet.layouts, fleet.distances, reach)
            if count < self._room:
                return found[:count]
            self._room = 2 * count

    def _to_walls(self, places: Array) -> list[Array]:
        grid, found = self._domain.grid, []
        for k, side, kind in ((k, *pair) for k, axis in enumerate(grid.axes) for pair in enumerate(axis.sides or ())):
            gap = (1 - 2 * side) * (places[:, k] - grid.origin[k] - side * grid.length[k])
            near = np.flatnonzero((gap < _REACH * grid.spacing[k]) & (not kind.is_open))
            found.append(_fixed(near, gap[near], (1 - 2 * side) * np.eye(3)[k]))
        return found

    def _to_obstacles(self, places: Array) -> list[Array]:
        """Each rank looks at the points in its own patch."""
        from scipy.ndimage import map_coordinates

        if self._distance is None:
            return []
        domain, rows, is_own = self._domain, [], np.ones(len(places), bool)
        for k, (axis, own) in enumerate(zip(domain.axes, domain.slices[::-1], strict=True)):
            row = axis.index(places[:, k]) if axis.bounded else (axis.index(places[:, k]) + 0.5) % axis.cells - 0.5
            is_own &= (row >= own.start - 0.5) & (row < own.stop - 0.5)
            rows.append(row)
        index, first = np.array(rows)[:, is_own], np.array([own.start - domain.ghost for own in domain.slices[::-1]])

        def distance(at: Array) -> Array:
            return np.asarray(map_coordinates(self._distance, (at - first[:, None])[::-1], order=1))

        is_near = (cells := distance(index)) < _REACH - 0.5
        index, slopes = index[:, is_near], np.zeros((is_near.sum(), 3))
        for k, (axis, half) in enumerate(zip(domain.axes, np.eye(len(index))[..., None] / 2, strict=True)):
            slopes[:, k] = (distance(index + half) - distance(index - half)) / (
                axis.spacing * axis.relative_width(index[k])
            )
        gap = cells[is_near] / np.linalg.norm(slopes, axis=1).clip(0.5 / max(domain.grid.length))
        found = np.concatenate(domain.comm.allgather(_fixed(np.flatnonzero(is_own)[is_near], gap, slopes)))
        return [found[np.argsort(found[:, 0])]]


def _fixed(points: Array, gap: Array, normals: Array) -> Array:
    """Rows like those of the kernel `gaps`, for what does not move."""
    found = np.zeros((points.size, 9))
    found[:, 0], found[:, 1], found[:, 2], found[:, 3:6] = points, -1, gap, normals
    return found
