"""Obstacles on the second-order grid, as a rate λ at which a field relaxes in and beside them.

λ is infinite inside. Outside it stands in for the viscous term of a wall where the level function crosses 0.
"""

import math
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array
from parlbm.features.protocol import Stage
from parlbm.geometry.cut import Cut
from parlbm.geometry.fleet import Fleet
from parlbm.grid.domain import Domain
from parlbm.grid.extension import beside, touched
from parlbm.kernels.formula import current
from parlbm.kernels.obstacles import differences, resist, scatter, share_out
from parlbm.lattice import Indices

_AHEAD, _BEHIND = 0.5, 1.0
"""A point that a moving surface is about to cross, or has just left, is held as if the viscosity were greater by so
many times |U·n|h. Its velocity then meets the body's without a jump, which would show as noise in the force."""


Diffusivity = float | Callable[[Array, Array], Array | float]
"""A constant, or a function that gives it between pairs of nodes in a flat field."""


class Hold:
    """Acts on one component at some `points` of a flat field. Each loses its `shares` of its excess in a stage."""

    points: Array
    shares: Array
    _inverse_widths: Array

    def __init__(self, domain: Domain, at: Indices, diffusivity: Diffusivity) -> None:
        self._domain = domain
        self._at = at
        self._given_diffusivity = diffusivity
        self._padded = domain.layout.padded(domain.comm.rank)
        self._ahead = math.prod(self._padded[::-1][: sum(at)])

    def _diffusivity(self) -> Array | float:
        """At the points. It is never quite 0, so that an infinite rate stays so."""
        given = self._given_diffusivity
        return (given(self.points, self.points + self._ahead) if callable(given) else given) + 1e-300

    def gradient(self, pressure: Array, factor: float) -> Array:
        """`factor` times its component along that of the velocity, at the points."""
        differences(
            out := np.empty(self.points.size), pressure.ravel(), self.points, self._ahead, factor, self._inverse_widths
        )
        return out


class Penalty(Hold):
    """Holds one component to its `targets`, in and beside the fixed obstacles that make the `cut`."""

    def __init__(self, domain: Domain, at: Indices, cut: Cut, diffusivity: Diffusivity) -> None:
        super().__init__(domain, at, diffusivity)
        d = domain.grid.dimensions
        ratios = np.empty(cut.depths.shape)
        for ratio, depth, (axis, way) in zip(ratios, cut.depths, cut.ways, strict=True):
            on_faces = axis in at
            gap = domain.metric(axis, not on_faces, back=(way < 0) - on_faces)
            ratio[...] = depth / (domain.metric(axis, on_faces) * gap)
        rates = np.where(cut.is_inside, np.inf, bool(diffusivity) * ratios.sum(axis=0))

        vents = [wall for wall in touched(domain.layout, domain.comm.rank) if wall[:1] == at and wall in domain.vents]
        if (*at, 1) in vents:
            rates[beside((at[0], 1), d)] = 0
        parts = [(where := np.nonzero(rates), rates[where], np.full(where[0].size, 0))]
        for axis, side in vents:  # the unknowns on the side are held like the faces next to them
            next_to, on_side = beside((axis, side), d, side), np.zeros(domain.shape)
            along = ratios[[k != axis for k, _ in cut.ways]].sum(axis=0)
            on_side[next_to] = np.where(cut.goes_on[cut.ways.index((axis, 1 - 2 * side))], np.inf, along)[next_to]
            where = np.nonzero(on_side)
            parts.append((where, on_side[where], np.full(where[0].size, (2 * side - 1) * self._ahead)))
        nodes, self._rates, shifts = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))

        self.where, self.is_on_side = tuple(nodes), shifts != 0
        """The points of the patch that it acts on; or for one on a side, that next to it."""
        self.owners = cut.owners[self.where]
        self.filled = cut.filled[self.where]
        self.is_inside = np.isinf(self._rates)
        self.targets = np.zeros(self._rates.size)
        self.points = np.ravel_multi_index([index + domain.ghost for index in self.where], self._padded) + shifts
        self._inverse_widths = np.zeros(0)
        if at:
            faces = self.where[-1 - at[0]] + domain.slices[-1 - at[0]].start + 1 + np.sign(shifts)
            self._inverse_widths = 1 / domain.axes[at[0]].metric(True)[faces]
        self._earlier = np.zeros((1, self._rates.size))

    def at_points(self, values: Array | float) -> Array:
        """From values for the whole patch."""
        return np.asarray(np.broadcast_to(values, self._domain.shape)[self.where])

    def aim(self, obstacle: int, values: Array | float) -> None:
        """Set the targets of one obstacle."""
        np.copyto(self.targets, self.at_points(values), where=self.owners == obstacle)

    def __call__(self, field: Array, stage: Stage, pressure: Array | None = None, spared: Array | None = None) -> None:
        """Relax `field` implicitly, in place, but not at the `spared` points. A velocity is about to lose Δt times the
        gradient of `pressure`."""
        row, dt = np.array(stage.tableau.implicit[stage.index]), current(stage.dt)
        if len(self._earlier) != len(row) + 1:
            self._earlier = np.zeros((len(row) + 1, self._rates.size))
        self._stage, self._weight = stage.index, row[stage.index]
        self.shares = 1 - 1 / (1 + self._weight * dt * (self._diffusivity() * self._rates))
        """How much of its distance from the target each point loses in this stage."""
        if spared is not None:
            self.shares[np.isin(self.points, spared)] = 0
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
        self, domain: Domain, at: Indices, fleet: Fleet, bodies: Array, diffusivity: Diffusivity, spare: Array
    ) -> None:
        super().__init__(domain, at, diffusivity)
        self._fleet = fleet
        self._bodies = bodies
        self._spare = spare.ravel()
        self._earlier: list[tuple[Array, Array]] = []
        """For each stage: its points, and what it took there over its weight."""
        self.cover = fleet.cover(at, bodies)

    def begin(self, field: Array, stage: Stage, fixed: Array | None = None) -> None:
        """Find the bodies, and take from the field what the earlier stages did. `fixed` is the share of each cell
        that fixed obstacles fill."""
        row = stage.tableau.implicit[stage.index]
        del self._earlier[stage.index - 1 :]
        for weight, (points, taken) in zip(row[1:], self._earlier, strict=False):
            scatter(field.ravel(), points, taken, -weight)
        self.cover, self._weight = (cover := self._fleet.cover(self._at, self._bodies)), row[stage.index]
        self.points, self._inverse_widths = cover.points, cover.inverse_widths
        diffusivity = self._diffusivity() + np.maximum(_AHEAD * cover.swept, -_BEHIND * cover.swept) * bool(self._at)
        self.shares = 1 - 1 / (1 + self._weight * current(stage.dt) * (diffusivity * cover.rates))
        self.reach: Array | None = None
        """Where fixed obstacles are in the way: the share of the body's velocity that each point is held to."""
        self.taken_over: Array | None = None
        """The points that their penalty must then leave to this one."""
        if fixed is not None and (fixed := fixed.ravel()[self.points]).any():
            self._share_with(fixed)
        if self._bodies.size > 1 or self._fleet.may_meet_images:
            share_out(self.shares, self._spare, self.points)
            self._spare[self.points] = 0
        self._earlier.append((self.points.copy(), np.zeros(self.points.size)))

    def _share_with(self, fixed: Array) -> None:
        """A face that both cut lets the body's own volume through, and no fluid."""
        own = np.minimum(self.cover.filled, 1 - fixed)
        is_shared = (fixed > 0) & (own > 1e-6) & ((fixed >= 0.5) | np.isinf(self.cover.rates))
        self.reach = np.where(is_shared, own / (own + fixed + 1e-300), 1.0)
        self.taken_over = self.points[is_shared]
        self.shares = np.where(is_shared, 1.0, self.shares * (fixed < 0.5))

    def take(self, field: Array, amounts: Array) -> None:
        scatter(field.ravel(), self.points, amounts, -1.0)
        self.taken[...] += amounts / self._weight

    @property
    def taken(self) -> Array:
        """In this stage, over its weight."""
        return self._earlier[-1][1]
