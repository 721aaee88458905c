"""The bodies that move: where they are now, and which points of the grid they cover."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.geometry.placing import nearest_image, periods_of
from parlbm.geometry.table import Table
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.points import Scattered
from parlbm.kernels import bodies as kernels
from parlbm.lattice import Indices


class Cover(NamedTuple):
    """The points in and beside some bodies, body by body. One that lies between two is there twice."""

    points: Array
    """In a flat field with ghost cells."""
    owners: Array
    rates: Array
    """The penalty's λ over the diffusivity."""
    volumes: Array
    filled: Array
    """The solid share of each cell."""
    areas: Array
    """Of the surface that each point outside stands for, over its volume."""
    inverse_widths: Array
    swept: Array
    """The speed of the surface along its normal, outwards, times the cell's width that way."""
    levers: Array
    """For `kernels.rigid_sums`. Its rows are longer than the others."""
    normals: Array


class Fleet:
    """Every rank knows all of the bodies. Each array has a row for each, and vectors have three components."""

    def __init__(self, domain: Domain, tables: Mapping[str, Table]) -> None:
        self._domain, self.names, self.tables, grid = domain, list(tables), list(tables.values()), domain.grid
        distinct = list(dict.fromkeys(self.tables))
        firsts = dict(zip(distinct, np.cumsum([0, *(table.level.size for table in distinct)]), strict=False))
        self._levels, self.distances = (
            np.concatenate([getattr(table, name).ravel() for table in distinct]) for name in ("level", "distance")
        )
        self.layouts = np.array([[firsts[table], *table.level.shape[::-1]] for table in self.tables], np.int64)
        self._spacings, self._low, self._high, self.radii, self.is_bounded = (
            np.array([getattr(table, name) for table in self.tables])
            for name in ("spacing", "low", "high", "radius", "is_bounded")
        )
        self.volumes = np.array([table.volume for table in self.tables])
        self.own_centres = np.array([table.centre for table in self.tables])
        """The centres of mass, in each shape's own coordinates."""
        self._inertias = np.array([table.inertia for table in self.tables])
        widest = 1.2 * max(axis.metric(False).max() for axis in grid.axes)
        self._half = np.minimum(
            (self._high - self._low) / 2,
            np.array([np.ptp(t.surface, axis=0) / 2 + t.spacing for t in self.tables]) + widest,
        )
        self._middle = np.array([(t.surface.min(axis=0) + t.surface.max(axis=0)) / 2 for t in self.tables])
        self._around = (self.radii + np.linalg.norm(self._middle, axis=1) + self._spacings + widest)[:, None]
        self.periods = np.pad(periods_of(grid), (0, 3 - grid.dimensions))
        self.may_meet_images = bool(((self.periods > 0) & (self.periods < 2 * self._around)).any())
        """Whether a cover may have a point twice for one body."""
        self.poses = np.zeros((len(tables), kernels.POSE_ROWS, 3))
        self.poses[:, kernels.PERIOD], self.poses[:, kernels.OFFSET] = (
            self.periods,
            -self._low / self._spacings[:, None],
        )
        self._axes = {at: self._along(at) for at in [(), *((k,) for k in range(grid.dimensions))]}
        self._padded = domain.layout.padded(domain.comm.rank)
        strides = np.cumprod([1, *self._padded[::-1]])[: grid.dimensions].tolist()
        self._strides = np.array([*[*strides, 0][:3], domain.ghost * sum(strides)])
        self._work = np.zeros((3, 3 * max(domain.shape) + 1), np.int64), np.zeros((3, 3 * max(domain.shape) + 1))
        self._buffers: dict[tuple[Indices, bytes], tuple[Array, Array]] = {}

    def _along(self, at: Indices) -> tuple[Array, Array]:
        """The rows that `kernels.cover` needs for each axis, and how many points they have."""
        domain = self._domain
        axes, counts = np.ones((3, 4, max(domain.shape))), np.ones(3, np.int64)
        axes[:, kernels.PLACE] = 0
        for k, row in enumerate(domain.points(tuple(at.count(k) / 2 for k in range(len(domain.shape)))).coordinates):
            on_faces = k in at
            gaps = (domain.metric(k, not on_faces, back=back - on_faces) for back in (1, 0))
            for target, values in zip(axes[k], (row, domain.metric(k, on_faces), *gaps), strict=True):
                target[: row.size] = values.ravel()
            counts[k] = row.size - (on_faces and (k, 1) in touched(domain.layout, domain.comm.rank))
        return axes, counts

    def masses(self, rotations: Array) -> Array:
        """The matrices that take a motion to the momentum and the angular momentum, at density 1."""
        masses = np.zeros((len(self.volumes), 6, 6))
        masses[:, :3, :3] = self.volumes[:, None, None] * np.eye(3)
        masses[:, 3:, 3:] = rotations @ self._inertias @ rotations.swapaxes(1, 2)
        return masses

    def place(self, centres: Array, rotations: Array, motions: Array) -> None:
        self.centres, self.rotations, poses = centres, rotations, self.poses
        poses[:, kernels.VELOCITY :] = self.motions = motions.reshape(-1, 2, 3)
        poses[:, kernels.CENTRE], poses[:, kernels.MIDDLE] = centres, np.einsum("bij,bj->bi", rotations, self._middle)
        half = np.minimum(np.einsum("bij,bj->bi", np.abs(rotations), self._half), self._around)
        poses[:, kernels.HALF] = np.where(self.is_bounded[:, None], half, math.inf)
        poses[:, kernels.FRAME : kernels.OFFSET] = rotations.swapaxes(1, 2) / self._spacings[:, None, None]

    def cover(self, at: Indices, bodies: Array | None = None) -> Cover:
        """On this patch, at the points of the component with these indices; by default that of all bodies. It lasts
        until the same is asked for again."""
        bodies = np.arange(len(self.names)) if bodies is None else bodies
        key = (at, bodies.tobytes())
        while True:
            entries, facts = self._buffers.get(key) or (np.empty((2, 1), np.int64), np.empty((kernels.FACTS, 1)))
            count = kernels.cover(
                entries, facts, bodies, self.poses, self.layouts, self._spacings, self._levels, self.distances,
                *self._axes[at], self._strides, at[0] if at else -1, *self._work,
            )  # fmt: skip
            if count < entries.shape[1]:
                rows = (facts[: kernels.LEVERS, :count], facts[kernels.LEVERS : kernels.NORMAL])
                return Cover._make([*entries[:, :count], *rows[0], rows[1], facts[kernels.NORMAL :, :count]])
            room = count + count // 8 + 64
            self._buffers[key] = np.empty((2, room), np.int64), np.empty((kernels.FACTS, room))

    def nodes(self, points: Array) -> tuple[Array, ...]:
        """The indices of some of a cover's points, in the patch without ghosts."""
        return tuple(index - self._domain.ghost for index in np.unravel_index(points, self._padded))

    def arms(self, points: Array, owners: Array) -> Array:
        """From the centres of their `owners` to such nodes."""
        arms = np.zeros((points.size, 3))
        axes, _ = self._axes[()]
        for k, index in enumerate(self.nodes(points)[::-1]):
            offsets = axes[k, kernels.PLACE, index] - self.centres[owners, k]
            arms[:, k] = nearest_image(offsets, self.periods[k], self.poses[owners, kernels.MIDDLE, k])
        return arms

    def widths(self, points: Array) -> Array:
        """Those of the cells around such nodes, with a row for each axis."""
        axes, _ = self._axes[()]
        return np.array([axes[k, kernels.WIDTH, index] for k, index in enumerate(self.nodes(points)[::-1])])

    def scattered(self, points: Array) -> Scattered:
        """Likewise as places, if they are nodes."""
        rows = zip(self.nodes(points)[::-1], self._domain.slices[::-1], strict=True)
        return Scattered.at(self._domain.grid, [index + own.start for index, own in rows])
