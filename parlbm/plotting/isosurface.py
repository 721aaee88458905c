"""The surface on which a 3D field has one value, and that of the bodies, as triangles."""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from parlbm.arrays import Array
from parlbm.output.results import Snapshot
from parlbm.plotting.view import Window, rounded, windows

MOST_NODES = 2**24
_ENCLOSED = 0.03
"""The share of the fluid's nodes inside the default surface of Q or of a magnitude."""
_VELOCITY = ("u1", "u2", "u3")


class Triangles(NamedTuple):
    indices: Array
    """Of each vertex among the nodes, x first."""
    places: Array
    normals: Array
    corners: Array


def offered(snapshot: Snapshot) -> list[str]:
    """The stored fields, and those that follow from the velocity."""
    derived = ["speed", "q_criterion", "vorticity"] * (set(_VELOCITY) <= set(snapshot.fields))
    return [name for name in dict.fromkeys([*snapshot.fields, *derived]) if name != "populations"]


class Volume:
    """One snapshot within a zoom. Past `MOST_NODES`, only every few nodes are read."""

    def __init__(self, snapshot: Snapshot, zoom: Window) -> None:
        self.snapshot, (self.ends, parts) = snapshot, windows(snapshot, list(snapshot.axes), zoom)
        size = math.prod(part.stop - part.start for part in parts.values())
        self._parts, self._stride = parts, math.ceil((size / MOST_NODES) ** (1 / 3) - 1e-9)
        if not zoom:  # a periodic axis begins at its first node
            shifts = (h / 2 * (not walls) for h, walls in zip(snapshot.spacing, snapshot.bounded.values(), strict=True))
            self.ends = [(low + h, high + h) for (low, high), h in zip(self.ends, shifts, strict=True)]
        self._nodes = [snapshot.axes[axis][part][:: self._stride] for axis, part in parts.items()]

    def _read(self, name: str) -> Array:
        return self.snapshot.read(name, self._stride, within=self._parts).astype(np.float32)

    def field(self, name: str) -> Array:
        if name in self.snapshot.fields:
            return self._read(name)
        u = [self._read(component) for component in _VELOCITY]
        if name == "speed":
            return np.asarray(np.sqrt(sum(map(np.square, u))))

        def slope(i: int, j: int) -> Array:
            return np.asarray(np.gradient(u[i], self._nodes[j], axis=-1 - j))

        pairs = list(itertools.combinations(range(3), 2))
        if name == "vorticity":
            return np.asarray(np.sqrt(sum((slope(i, j) - slope(j, i)) ** 2 for i, j in pairs)))
        return -np.asarray(
            sum(slope(i, i) ** 2 / 2 for i in range(3)) + sum(slope(i, j) * slope(j, i) for i, j in pairs)
        )

    @cached_property
    def solid(self) -> Array:
        shape = [nodes.size for nodes in self._nodes[::-1]]
        return self._read("solid") > 0.5 if "solid" in self.snapshot.fields else np.zeros(shape, bool)

    def bodies(self) -> Triangles:
        solidity = rounded(self.solid) if self.solid.any() else np.zeros(1)
        return self._triangles(solidity, 0.5, gaussian_filter(solidity, 1.2))

    def surface(self, name: str, level: float | None) -> tuple[Triangles, float]:
        """And its level. That of Q or the vorticity encloses the strongest vortices, and any other is half way."""
        values = self.field(name)
        fluid = values.ravel() if self.solid.all() else values[~self.solid]
        if level is None:
            level = float(fluid.min() + fluid.max()) / 2
            if name in ("q_criterion", "vorticity"):
                level = float(f"{max(np.quantile(fluid, 1 - _ENCLOSED), 1e-4 * fluid.max()):.2g}")
        values[self.solid] = min(fluid.min(), level)
        return self._triangles(values, level, values), level

    def _triangles(self, values: Array, level: float, smooth: Array) -> Triangles:
        """The normals are those of the field `smooth`."""
        import igl

        if not values.min() < level < values.max():
            return Triangles._make(np.zeros((4, 0, 3), int))
        nodes = np.indices(values.shape, float)[::-1].reshape(3, -1).T
        scaled = (values.ravel().astype(float) - level) / np.ptp(values)
        indices, corners, *_ = igl.marching_cubes(scaled, np.ascontiguousarray(nodes), *values.shape[::-1], 0.0)
        places = [np.interp(n, np.arange(x.size), x) for n, x in zip(indices.T, self._nodes, strict=True)]
        slopes = (np.gradient(smooth, x, axis=-1 - k) for k, x in enumerate(self._nodes))
        normals = np.transpose([at_vertices(slope, indices) for slope in slopes])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        return Triangles(indices, np.transpose(places), normals, corners)


def at_vertices(values: Array, indices: Array) -> Array:
    return np.asarray(map_coordinates(values, indices.T[::-1], float, order=1, mode="nearest"))
