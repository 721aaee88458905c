"""Obstacles on the second-order grid, as a rate λ at which a field relaxes in and beside them.

λ is infinite inside. Outside it stands in for the viscous term of a wall where the level function crosses 0.
"""

import math
from collections.abc import Iterable

import numpy as np

from parlbm.arrays import Array
from parlbm.features.protocol import Stage
from parlbm.geometry.bodies import solid_share
from parlbm.geometry.fleet import Fleet
from parlbm.grid.domain import Domain
from parlbm.grid.extension import beside, touched
from parlbm.kernels.formula import current
from parlbm.kernels.obstacles import differences, resist, scatter, share_out
from parlbm.lattice import Indices

_AHEAD, _BEHIND = 0.5, 1.0
"""A point that a moving surface is about to cross, or has just left, is held as if the viscosity were greater by so
many times |U·n|h. Its velocity then meets the body's without a jump, which would show as noise in the force."""


class Hold:
    """Acts on one component at some `points` of a flat field. Each loses its `shares` of its excess in a stage."""

    points: Array
    shares: Array
    _inverse_widths: Array

    def __init__(self, domain: Domain, at: Indices) -> None:
        self._domain, self._at, self._padded = domain, at, domain.layout.padded(domain.comm.rank)
        self._ahead = math.prod(self._padded[::-1][: sum(at)])

    def gradient(self, pressure: Array, factor: float) -> Array:
        """`factor` times its component along that of the velocity, at the points."""
        differences(
            out := np.empty(self.points.size), pressure.ravel(), self.points, self._ahead, factor, self._inverse_widths
        )
        return out


class Penalty(Hold):
    """Holds one component to its `targets`. `levels` gives each fixed obstacle's at its points, with ghost cells."""

    def __init__(self, domain: Domain, at: Indices, levels: Iterable[Array], diffusivity: float) -> None:
        super().__init__(domain, at)
        d, filled = domain.grid.dimensions, np.zeros(domain.shape)
        ways = [(axis, way) for axis in range(d) for way in (-1, 1)]
        ratios, strongest = np.zeros((len(ways), *domain.shape)), np.zeros(domain.shape)
        owner = np.zeros(domain.shape, np.int32)
        vents = [wall for wall in touched(domain.layout, domain.comm.rank) if wall[:1] == at and wall in domain.vents]
        covered = {wall: np.zeros(domain.shape, bool) for wall in vents}
        for n, level in enumerate(levels):
            here = domain.interior(level)
            own = np.where(here <= 0, np.inf, 0.0)
            for ratio, (axis, way) in zip(ratios, ways, strict=True):
                there = domain.interior(np.roll(level, -way, -1 - axis))
                crossing = np.divide(-there, here, out=np.zeros(domain.shape), where=(there < 0) & (here > 0))
                on_faces = axis in at
                gap = domain.metric(axis, not on_faces, back=(way < 0) - on_faces)
                np.maximum(
                    ratio, crossing / (domain.metric(axis, on_faces) * gap), out=ratio
                )  # the nearest surface counts
                own += crossing
            for wall in vents:
                first, second = (here[beside(wall, d, wall[1] + depth)] for depth in (0, 1))
                covered[wall][beside(wall, d, wall[1])] |= (first <= 0) & (2 * first <= second)
            np.maximum(filled, domain.interior(solid_share(level)), out=filled)
            owner[own > strongest] = n
            np.maximum(strongest, own, out=strongest)
        rates = np.where(np.isinf(strongest), np.inf, diffusivity * ratios.sum(axis=0))
        if (*at, 1) in vents:
            rates[beside((at[0], 1), d)] = 0
        parts = [(where := np.nonzero(rates), rates[where], np.full(where[0].size, 0))]
        for axis, side in vents:  # the unknowns on the side are held like the faces next to them
            along = diffusivity * ratios[[k != axis for k, _ in ways]].sum(axis=0)
            is_next = np.zeros(domain.shape, bool)
            is_next[beside((axis, side), d, side)] = True
            along = np.where(covered[axis, side], np.inf, along * is_next)
            where = np.nonzero(along)
            parts.append((where, along[where], np.full(where[0].size, (2 * side - 1) * self._ahead)))
        nodes, self._rates, shifts = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        self.where, self.is_on_side = tuple(nodes), shifts != 0
        """The points of the patch that it acts on; or for one on a side, that next to it."""
        self.owners, self.filled = owner[self.where].astype(np.int64), filled[self.where]
        self.is_inside = np.isinf(self._rates)
        self.targets = np.zeros(self._rates.size)
        self.points = np.ravel_multi_index([index + domain.ghost for index in self.where], self._padded) + shifts
        self._inverse_widths = self.at_points(1 / domain.metric(at[0], True)) if at else np.zeros(0)
        self._earlier = np.zeros((1, self._rates.size))

    def at_points(self, values: Array | float) -> Array:
        """From values for the whole patch."""
        return np.asarray(np.broadcast_to(values, self._domain.shape)[self.where])

    def aim(self, obstacle: int, values: Array | float) -> None:
        """Set the targets of one obstacle."""
        np.copyto(self.targets, self.at_points(values), where=self.owners == obstacle)

    def __call__(self, field: Array, stage: Stage, pressure: Array | None = None) -> None:
        """Relax `field` implicitly, in place. A velocity is about to lose Δt times the gradient of `pressure`."""
        row, dt = np.array(stage.tableau.implicit[stage.index]), current(stage.dt)
        if len(self._earlier) != len(row) + 1:
            self._earlier = np.zeros((len(row) + 1, self._rates.size))
        self._stage, self._weight = stage.index, row[stage.index]
        self.shares = 1 - 1 / (1 + self._weight * dt * self._rates)
        """How much of its distance from the target each point loses in this stage."""
        targets = self.targets if pressure is None else self.targets + self.gradient(pressure, dt)
        resist(field.ravel(), self.points, self.shares, targets, self._earlier, row[: stage.index + 1])

    def take(self, field: Array, more: Array) -> None:
        """In this stage, beyond what it has."""
        field.ravel()[self.points] -= more
        self._earlier[self._stage] += more / self._weight
        self._earlier[-1] += more

    @property
    def taken(self) -> Array:
        """From each point in the last step."""
        return np.asarray(self._earlier[-1])


class Grip(Hold):
    """The same for `bodies` that move, whose points are others in each stage. `spare` is a field of zeros."""

    def __init__(
        self, domain: Domain, at: Indices, fleet: Fleet, bodies: Array, diffusivity: float, spare: Array
    ) -> None:
        super().__init__(domain, at)
        self._fleet, self._bodies, self._diffusivity, self._spare = fleet, bodies, diffusivity, spare.ravel()
        self._earlier: list[tuple[Array, Array]] = []
        """For each stage: its points, and what it took there over its weight."""
        self.cover = fleet.cover(at, bodies)

    def begin(self, field: Array, stage: Stage) -> None:
        """Find the bodies, and take from the field what the earlier stages did."""
        row = stage.tableau.implicit[stage.index]
        del self._earlier[stage.index - 1 :]
        for weight, (points, taken) in zip(row[1:], self._earlier, strict=False):
            scatter(field.ravel(), points, taken, -weight)
        self.cover, self._weight = (cover := self._fleet.cover(self._at, self._bodies)), row[stage.index]
        self.points, self._inverse_widths = cover.points, cover.inverse_widths
        diffusivity = (
            self._diffusivity + np.maximum(_AHEAD * cover.swept, -_BEHIND * cover.swept) * bool(self._at) + 1e-300
        )
        self.shares = 1 - 1 / (1 + self._weight * current(stage.dt) * (diffusivity * cover.rates))
        if self._bodies.size > 1:
            share_out(self.shares, self._spare, self.points)
            self._spare[self.points] = 0
        self._earlier.append((self.points.copy(), np.zeros(self.points.size)))

    def take(self, field: Array, amounts: Array) -> None:
        scatter(field.ravel(), self.points, amounts, -1.0)
        self.taken[...] += amounts / self._weight

    @property
    def taken(self) -> Array:
        """In this stage, over its weight."""
        return self._earlier[-1][1]
