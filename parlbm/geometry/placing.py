"""Shapes in their places in the box, with their images across its periodic edges."""

import dataclasses
import functools
import itertools
import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.expressions.expression import jumps_of
from parlbm.geometry.bodies import SAMPLES, Body
from parlbm.grid.box import Grid
from parlbm.grid.points import Lattice, Points


@dataclasses.dataclass(eq=False)
class Placed(Body):
    """A shape whose origin is at `position`, turned by the matrix `rotation`."""

    shape: Body
    position: Array
    rotation: Array
    periods: Array
    """With which it wraps, or 0."""
    middle: Array
    sizes: Array
    """Of the box around it. The middle is from its position. A size of 0 leaves it only its nearest image."""
    is_boxed: bool = False
    """Whether all of the solid lies in that box."""

    def __post_init__(self) -> None:
        self.is_distance = self.shape.is_distance

    def arms(self, axis: int, places: Array) -> Array:
        """To those images of the places that are nearest to its middle."""
        return nearest_image(places - self.position[axis], self.periods[axis], self.middle[axis])

    def level(self, points: Points) -> Array:
        arms = [self.arms(k, x) for k, x in enumerate(points.coordinates)]

        def of_image(shift: tuple[float, ...]) -> Array:
            own = (sum(w * (x + s) for w, x, s in zip(row, arms, shift, strict=True) if w) for row in self.rotation.T)
            return self.shape.level(dataclasses.replace(points, coordinates=tuple(map(np.asarray, own))))

        pairs = zip(self.periods, self.sizes, strict=True)
        shifts = [(0.0, -period, period) if 0 < period < size else (0.0,) for period, size in pairs]
        return functools.reduce(np.minimum, map(of_image, itertools.product(*shifts)))

    def without_noise(self) -> Body:
        return dataclasses.replace(self, shape=self.shape.without_noise())


def placed(shape: Body, grid: Grid, position: Array, rotation: Array) -> Placed:
    """It wraps round every periodic edge. The position and the rotation are those of three dimensions."""
    d = grid.dimensions
    low, high = shape.extent(reach_of(grid, position), d)
    is_closed = shape.level(Lattice.along(np.transpose([2 * low - high, 2 * high - low]))).min() > 0
    turned = rotation[:d, :d]
    sizes = np.abs(turned) @ (high - low) * is_closed
    return Placed(shape, position[:d], turned, periods_of(grid), turned @ (low + high) / 2, sizes, bool(is_closed))


def wrapped(shape: Body, grid: Grid) -> Body:
    """For a shape in the box's own coordinates. What a periodic edge cuts off comes back at the other edge, if the
    solid ends along that axis. Pipes, containers and half-spaces stay as they are."""
    if not jumps_of(lambda points: shape.level(points) < 0, grid):
        return shape
    d, count = grid.dimensions, SAMPLES[grid.dimensions]
    box = [
        low + length * (np.arange(count) + 0.5) / count for low, length in zip(grid.origin, grid.length, strict=True)
    ]
    periods, low, high = np.zeros((3, d))
    for k in np.flatnonzero(periods_of(grid)).tolist():
        row = np.concatenate([box[k] + n * grid.length[k] for n in (-1, 0, 1)])
        try:
            is_solid = shape.level(Lattice.along([*box[:k], row, *box[k + 1 :]])) <= 0
        except InputError:  # it has no value beyond the box
            continue
        places = row[np.moveaxis(is_solid, -1 - k, 0).reshape(row.size, -1).any(axis=1)]
        if places.size and row[0] < places[0] and places[-1] < row[-1]:
            periods[k], low[k], high[k] = grid.length[k], places[0], places[-1]
    return Placed(shape, np.zeros(d), np.eye(d), periods, (low + high) / 2, high - low) if periods.any() else shape


def periods_of(grid: Grid) -> Array:
    """The length of each periodic axis, and 0 for the others."""
    return np.where(grid.bounded, 0.0, grid.length)


def nearest_image(offsets: Array, period: float, middle: Array | float) -> Array:
    return offsets - period * np.rint((offsets - middle) / period) if period else offsets


def reach_of(grid: Grid, position: Array) -> float:
    """How far from its position a shape is looked for."""
    return math.hypot(*grid.length) + math.dist(
        position[: grid.dimensions], np.add(grid.origin, np.divide(grid.length, 2))
    )
