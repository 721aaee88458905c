"""The points of a wall or of an obstacle, at which the fluid's loads are tabulated."""

import math
from abc import ABC, abstractmethod

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.geometry.facets import Facets, along_outline, facets_of
from parlbm.geometry.fit import Fit
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.placing import nearest_image
from parlbm.geometry.solid import Solid
from parlbm.grid.box import along
from parlbm.grid.interpolation import lagrange_among
from parlbm.grid.points import Scattered
from parlbm.grid.sides import Wall
from parlbm.space.recorded import Recorded

MOST_POINTS = 2**20


class Surface(ABC):
    """Every rank has all of its points. Vectors have a row for each, and the normals point into the fluid.
    Collective."""

    places: Array
    normals: Array
    areas: Array
    is_wet: Array
    """False where an obstacle covers it, or it lies outside the box."""

    def __init__(self, basis: Recorded, solid: Solid | None, name: str) -> None:
        self._basis, self._domain, self._solid, self.name = basis, basis.domain, solid, name
        self.rotation = np.eye(len(basis.domain.axes))
        """Of a body that moves, from its own frame."""
        self.misfit = 0.0
        """How much of the loads the last fit had to be corrected by, as a share."""

    def _check_size(self, count: float) -> None:
        if count > MOST_POINTS:
            raise InputError(
                f"output.surfaces: '{self.name}' has {count:,.0f} points, more than the limit of {MOST_POINTS:,}. "
                "Remove it, and use output.lines or output.slices."
            )

    @abstractmethod
    def follow(self) -> None:
        """To where the bodies are now."""

    @abstractmethod
    def value(self, field: Array) -> Array:
        """From one at the nodes, without ghost cells."""

    def summing_to(self, values: Array, total: float) -> Array:
        """Values per area, each changed in proportion to its size, so that their integral is the total."""
        areas, sizes = self.areas * self.is_wet, np.abs(values) + 1e-150
        return values + (total - areas @ values) * (sizes / (areas @ sizes)) if areas.any() else values

    def points(self, shift: Array | float = 0.0) -> Scattered:
        """For an expression. They are within the box along its periodic axes."""
        axes = self._domain.axes
        rows = [
            x if a.bounded else a.origin + (x - a.origin) % a.length for a, x in zip(axes, self.places.T, strict=True)
        ]
        rows = list((np.transpose(rows) + shift).T)
        return Scattered(self._domain.grid, tuple(a.index(x) for a, x in zip(axes, rows, strict=True)), tuple(rows))


class WallSurface(Surface):
    """It has a point beside each node."""

    def __init__(self, basis: Recorded, solid: Solid | None, name: str, wall: Wall) -> None:
        super().__init__(basis, solid, name)
        (k, side), axes, d = wall, self._domain.axes, len(self._domain.axes)
        self.wall, self._shape = wall, [1 if n == k else axis.cells for n, axis in enumerate(axes)][::-1]
        self._check_size(math.prod(self._shape))
        rows = [axis.faces[[-side]] if n == k else axis.nodes for n, axis in enumerate(axes)]
        self.places = np.transpose([x.ravel() for x in np.meshgrid(*rows[::-1], indexing="ij")[::-1]])
        self.areas = np.ravel(math.prod(along(np.diff(a.faces), n, d) for n, a in enumerate(axes) if n != k))
        self.normals = np.tile(np.eye(d)[k] * (1 - 2 * side) + 0.0, (self.areas.size, 1))
        (first,), (weights,) = lagrange_among(axes[k].nodes, rows[k], 3)
        self._extrapolated, self._nearest = np.zeros((2, axes[k].cells))
        self._extrapolated[first : first + 3], self._nearest[-side] = weights, 1

    def follow(self) -> None:
        solid = self._solid.nodes if self._solid else np.zeros(self._domain.shape, bool)
        self.is_wet = self._combined(solid, self._nearest) == 0
        self._is_clear = self._combined(solid, np.abs(self._extrapolated)) == 0

    def _combined(self, field: Array, weights: Array) -> Array:
        k = self.wall[0]
        own = weights[self._domain.slices[-1 - k]]
        layers = np.flatnonzero(own)
        return self.whole((field.take(layers, -1 - k) * along(own[layers], k, field.ndim)).sum(-1 - k, keepdims=True))

    def value(self, field: Array) -> Array:
        return np.where(self._is_clear, self._combined(field, self._extrapolated), self._combined(field, self._nearest))

    def whole(self, layer: Array | None, faces: int | None = None) -> Array:
        """From each patch's part of it, if it has one. That may lie on the `faces` across an axis, with the one on a
        low side, and is then averaged to the nodes."""
        shape, box = list(self._shape), list(self._domain.slices)
        box[-1 - self.wall[0]] = slice(None)
        if faces is not None:
            shape[-1 - faces] += 1
            box[-1 - faces] = slice(
                box[-1 - faces].start + 1 - self._domain.before[-1 - faces], box[-1 - faces].stop + 1
            )
        values = np.zeros(shape)
        values[tuple(box)] = 0.0 if layer is None else layer
        values = self._domain.sum_array(values)
        if faces is not None:
            line = np.moveaxis(values, -1 - faces, 0)
            line[0] = line[0 if self._domain.grid.bounded[faces] else -1]
            values = np.moveaxis(line[1:] + line[:-1], 0, -1 - faces) / 2
        return values.ravel()


class BodySurface(Surface):
    """It has a point in each cell that it cuts. Those of a body that moves are fixed to the body."""

    fit: Fit

    def __init__(self, basis: Recorded, solid: Solid, name: str) -> None:
        super().__init__(basis, solid, name)
        self._bodies, self._fleet = solid, solid.fleet if name not in solid.bodies else None
        self._facets = along_outline(self._of_table(self._fleet) if self._fleet else self._on_grid(solid))
        self.areas = np.linalg.norm(self._facets.areas, axis=1)

    def _on_grid(self, solid: Solid) -> Facets:
        """Each rank takes the cells ahead of its nodes. Towards a side, the level goes on linearly."""
        domain, level = self._domain, solid.level((), self.name)
        level, rows = level[tuple(slice(domain.ghost - 1, domain.ghost + n + 1) for n in domain.shape)], []
        for k, (axis, own) in enumerate(zip(domain.axes, domain.slices[::-1], strict=True)):
            line, row = np.moveaxis(level, -1 - k, 0), axis.at(np.arange(own.start - 1, own.stop + 1))
            ends = [axis.bounded and own.start == 0, axis.bounded and own.stop == axis.cells]
            for side in np.flatnonzero(ends):
                inwards = line[:: 1 - 2 * side]
                inwards[0], row[-side] = 1.5 * inwards[1] - 0.5 * inwards[2], axis.faces[-side]
            level = np.moveaxis(line[1 - ends[0] :], 0, -1 - k)
            rows.append(row[1 - ends[0] :])
        facets, cells = facets_of(rows, level)
        self._check_size(domain.sum([len(cells)])[0])
        cells = cells + [own.start for own in domain.slices[::-1]] - np.array(domain.before[::-1], int)
        *parts, cells = map(np.concatenate, zip(*domain.comm.allgather((*facets, cells)), strict=True))
        return Facets(*parts).chosen(np.lexsort(cells.T))

    def _of_table(self, fleet: Fleet) -> Facets:
        self._row, d = fleet.names.index(self.name), len(self._domain.axes)
        table = fleet.tables[self._row]
        stride = 2 if table.spacing < 0.75 * self._domain.grid.narrowest else 1
        level = (table.level if d == 3 else table.level[0])[(slice(None, None, stride),) * d]
        rows = [
            low + stride * table.spacing * np.arange(n) for low, n in zip(table.low, level.shape[::-1], strict=False)
        ]
        facets, _ = facets_of(rows, level)
        self._check_size(len(facets.areas))
        return facets

    def follow(self) -> None:
        if hasattr(self, "fit") and not self._bodies.fleet:
            return
        grid, places, is_within = self._domain.grid, self._facets.centres, np.ones(self.areas.size, bool)
        if fleet := self._fleet:
            self.rotation = fleet.rotations[self._row, : grid.dimensions, : grid.dimensions].copy()
            arms = places @ self.rotation.T
            places = fleet.centres[self._row, : grid.dimensions] + arms
            for k, axis in enumerate(grid.axes):
                if axis.bounded:
                    is_within &= np.abs(places[:, k] - axis.origin - axis.length / 2) <= axis.length / 2
                elif not fleet.is_bounded[self._row]:  # one period of a shape without end
                    is_within &= nearest_image(arms[:, k], axis.length, 0.0) == arms[:, k]
        self.places, self.normals = places, self._facets.areas @ self.rotation.T / self.areas[:, None]
        self.fit = Fit(self._basis, self._bodies, places, self.normals)
        self.is_wet = is_within & self.fit.is_wet

    def value(self, field: Array) -> Array:
        return self.fit.value(field)

    def velocity(self, shift: Array | float = 0.0) -> Array:
        """The body's own, at the points or that far from them."""
        d = len(self._domain.axes)
        if fleet := self._fleet:
            arms, (speed, spin) = np.pad(self.places + shift, [(0, 0), (0, 3 - d)]), fleet.motions[self._row]
            return np.asarray(speed + np.cross(spin, arms - fleet.centres[self._row]))[:, :d]
        body, points = self._bodies.bodies[self.name], self.points(shift)
        return np.transpose([np.broadcast_to(body.velocity(points, k), points.shape) for k in range(d)])
