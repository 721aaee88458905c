"""The shape of a moving body, sampled once in its own frame, so that a compiled loop can place it anywhere."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import GridError, InputError
from parlbm.geometry.bodies import Body, crossings, solid_share
from parlbm.geometry.placing import placed, reach_of
from parlbm.geometry.sheets import Widened, sheets_in, smooth_part
from parlbm.grid.box import Grid
from parlbm.grid.points import Lattice

_COMFORTABLE, MOST_SAMPLES = 2**22, 2**26
"""A table has two samples to the narrowest cell if the first number allows, and else down to one."""
_MARGIN = 4
"""Cells around the surface."""


def signed_distance(level: Array) -> Array:
    """In cells. Near the surface it comes from the level's slope, and further out from the nearest point beyond."""
    from scipy.ndimage import distance_transform_edt

    inside = level <= 0
    if inside.all() or not inside.any():
        return np.where(inside, -1e6, 1e6)
    beyond = distance_transform_edt(inside) + distance_transform_edt(~inside)
    with np.errstate(all="ignore"):
        estimate = np.nan_to_num(np.abs(level) / np.sqrt(sum(map(np.square, np.gradient(level)))))
    return np.asarray(np.where(inside, -1, 1) * np.clip(estimate, beyond - 1, beyond))


class Table:
    """`level` and `distance` are indexed [z, y, x], from the corner `low` in steps of `spacing`. Beyond them the shape
    goes on as it does at their edge. Vectors have three components, and start from the centre of mass."""

    centre: Array
    inertia: Array

    def __init__(self, key: str, shape: Body, grid: Grid, position: Array, rotation: Array) -> None:
        from scipy.ndimage import maximum_filter

        self.shape = shape
        self._cell, d = grid.narrowest, grid.dimensions
        extent = shape.extent(reach_of(grid, position), d)
        rows, level = self._sample(*extent)
        if self.spacing <= (cell := max(grid.finest)):
            sheets = sheets_in([row / cell for row in rows], smooth_part(shape, level, 2 * self.spacing))
            if sheets.places.size:
                self.shape = Widened(shape, sheets, cell)
                rows, level = self._sample(*extent)
        if not len(surface := crossings(rows, level)):
            raise GridError(
                f"{key} has no surface near the box, or is smaller than a cell. A level is negative inside."
            )
        if self.spacing > 0.51 * self._cell or np.prod(np.ptp(surface, axis=0) / self.spacing + 20) < level.size / 2:
            rows, level = self._sample(surface.min(axis=0), surface.max(axis=0), MOST_SAMPLES)
            surface = crossings(rows, level)
        if self.spacing > 1.01 * max(grid.spacing):
            raise InputError(
                f"{key} is too large to move: the box around it has more than {MOST_SAMPLES:,} cells. Keep it fixed, "
                "and move the sides or the stream."
            )
        self.is_bounded = not any((level.take(end, k) <= 0).any() for k in range(d) for end in (0, -1))
        self.level, self.distance = (
            np.array(values, np.float32, ndmin=3)
            for values in (level / np.abs(level).max(), self.spacing * signed_distance(level))
        )
        if self.is_bounded and self.shape is shape:
            self._weigh(rows, level)
        elif self.is_bounded:  # its mass is that of the thin shape
            fine = list(np.linspace(*extent, round(_COMFORTABLE ** (1 / d))).T)
            self._weigh(fine, shape.level(Lattice.along(fine)))
        else:  # only its part in the box counts
            in_box, ends = placed(shape, grid, position, rotation), zip(grid.origin, grid.length, strict=True)
            box = [low + length * (np.arange(128) + 0.5) / 128 for low, length in ends]
            box = [
                row if grid.bounded[k] else row - row.mean() + position[k] + in_box.middle[k]
                for k, row in enumerate(box)
            ]
            self._weigh(box, in_box.level(Lattice.along(box)))
            self.centre, self.inertia = (self.centre - position) @ rotation, rotation.T @ self.inertia @ rotation
        self.low, self.high = (np.array([*(row[end] for row in rows), 0][:3]) - self.centre for end in (0, -1))
        _, kept = np.unique(np.floor(surface / (2 * self.spacing)), axis=0, return_index=True)
        self.surface = np.pad(surface[kept], [(0, 0), (0, 3 - d)]) - self.centre
        """Points on it, about a cell apart."""
        thick = maximum_filter(self.distance <= -self._cell / 2, 2 * math.ceil(3 * self._cell / self.spacing) + 1)
        self.is_thin = bool(((self.level <= 0) & ~thick).any())
        """Whether a part that is thinner than a cell is longer than three."""
        self.radius = float(np.linalg.norm(self.surface, axis=1).max())

    def _sample(self, low: Array, high: Array, most: int = _COMFORTABLE) -> tuple[list[Array], Array]:
        """At multiples of the spacing, so that a symmetric shape stays so."""
        low, high = low - _MARGIN * self._cell, high + _MARGIN * self._cell
        comfortable, least = ((np.prod(high - low) / count) ** (1 / low.size) for count in (_COMFORTABLE, most))
        self.spacing = float(max(np.clip(comfortable, self._cell / 2, self._cell), least))
        rows = [
            np.arange(math.floor(a / self.spacing) - 1, math.ceil(b / self.spacing) + 2) * self.spacing
            for a, b in zip(low, high, strict=True)
        ]
        return rows, self.shape.level(Lattice.along(rows))

    def _weigh(self, rows: list[Array], level: Array) -> None:
        """The volume, the centre of mass in the shape's own coordinates, and the moments of inertia at density 1."""
        shares, places = solid_share(level), [*Lattice.along(rows).coordinates, np.zeros(())][:3]
        total = shares.sum() or 1.0
        self.volume = float(shares.sum() * math.prod(row[1] - row[0] for row in rows))
        self.centre = np.array([(shares * x).sum() / total for x in places])
        self.centre[np.abs(self.centre) < 1e-9 * self.spacing] = 0
        arms = [x - middle for x, middle in zip(places, self.centre, strict=True)]
        second = np.array([[(shares * (a * b)).sum() for a in arms] for b in arms]) * self.volume / total
        self.inertia = np.trace(second) * np.eye(3) - second
