"""Where a moving body touches or enters a side, a fixed obstacle or another body.

The velocity jumps there from one solid's to the other's, so it cannot be free of divergence. A cell whose faces are all
held, and not all alike, is *closed*: it has no equation for the pressure, and exerts none. In the cells along the edge
of such a seam, the volume that comes out of the fixed solid is a source.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Grip, Penalty
from parlbm.geometry.fleet import Fleet
from parlbm.grid.extension import touched

_HELD = 0.99
"""A face counts as held from this share on."""
_FIXED = -1.0
"""Stands for a fixed solid among the holders of faces. Body n is n + 1, less the share of the face that is fixed."""


class Sources(NamedTuple):
    """For the nodes on this patch at which bodies come out of a fixed solid."""

    points: Array
    owners: Array
    volumes: Array
    rows: Array
    """Times a motion: the volume that appears there, per time and volume."""
    of_sides: Array
    """What an inflow would have delivered there, likewise."""

    def rates(self, motions: Array) -> Array:
        return np.asarray(np.einsum("ni,ni->n", self.rows, motions[self.owners]) - self.of_sides)


class Seams:
    """Arrays have ghost cells, and lists an entry for each component of the velocity. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, penalties: Sequence[Penalty], grips: Sequence[Grip]) -> None:
        self._flow = flow
        self._domain = domain = flow.domain
        self._fleet = fleet
        self._grips = grips
        d = domain.grid.dimensions
        self._strides = np.cumprod([1, *domain.layout.padded(domain.comm.rank)[:0:-1]]).tolist()

        self.fixed = domain.zeros(d)
        """The share of the cell around each face that fixed obstacles fill."""
        for shares, penalty in zip(self.fixed, penalties, strict=False):
            shares.ravel()[penalty.points] = np.where(
                penalty.is_inside, penalty.filled.clip(0.5), penalty.filled.clip(0, 0.499)
            )
        domain.exchange(self.fixed)
        here = touched(domain.layout, domain.comm.rank)
        sides = {wall: side for wall, side in domain.grid.each_side().items() if wall in here}
        self._walls = [wall for wall in sides if wall not in domain.vents]
        self._inflows = [wall for wall, side in sides.items() if side.is_open and not side.is_exit]
        self._has_outflow = not domain.vents and any(side.is_exit for side in domain.grid.each_side().values())

        self._slopes = domain.zeros(d)
        """The gradient of that share at the nodes. A side with a given velocity counts as solid."""
        solid = self.fixed.copy()
        for wall in (wall for wall in self._walls if not sides[wall].is_exit):
            solid[wall[0]][domain.on_side(wall)] = 1
        for k, (slope, shares) in enumerate(zip(domain.interior(self._slopes), solid, strict=True)):
            slope[...] = domain.interior(shares - np.roll(shares, 1, -1 - k)) / domain.metric(k, False)
        self._is_beside = np.logical_or(self._slopes.any(axis=0), self.fixed.any(axis=0)).ravel()

        self._holders = domain.zeros(d)
        self._kinds = domain.zeros(2)
        self.closed, self._wet = self._kinds
        """1 in the cells that are closed, and in those with a face that is not held."""
        self.exist = False
        """Whether any rank has a seam in this stage."""

    def find(self, are_apart: bool) -> None:
        """Once the grips have found the bodies, of which it may be known that they `are_apart` from all else."""
        self.exist = False
        if are_apart:
            return
        is_near = len(self._fleet.names) > 1 or any(
            self._is_beside[grip.points].any() or self._is_beside[grip.points + stride].any()
            for grip, stride in zip(self._grips, self._strides, strict=True)
        )
        if not self._domain.max([bool(is_near)])[0]:
            return
        self.sources = self._sources()
        self._find_closed()
        self.exist = bool(self._domain.max([bool(self.closed.any() or self.sources.rows.any())])[0])

    def _find_closed(self) -> None:
        domain, holders = self._domain, self._holders
        np.multiply(self.fixed >= 0.48, _FIXED, out=holders)
        for grip, own in zip(self._grips, holders, strict=True):
            codes = grip.cover.owners + (1.0 if grip.reach is None else grip.reach)
            shares, sums = (
                np.bincount(grip.points, part, own.size)[grip.points] for part in (grip.shares, grip.shares * codes)
            )
            is_held = shares > _HELD
            own.ravel()[grip.points[is_held]] = sums[is_held] / shares[is_held]
        domain.exchange(holders)
        for wall in self._walls:
            holders[wall[0]][domain.on_side(wall)] = _FIXED

        around = [domain.interior(np.roll(own, back, -1 - k)) for k, own in enumerate(holders) for back in (0, 1)]
        is_dry, highest = np.all(around, axis=0), np.max(around, axis=0)
        self.closed.fill(0)
        self.closed.ravel()[self.sources.points[self.sources.rows.any(axis=1)]] = 1
        is_mixed = (highest > 0) & (highest - np.min(around, axis=0) > 1e-6)
        domain.interior(self.closed)[...] = is_dry & (is_mixed | (domain.interior(self.closed) > 0))
        domain.interior(self._wet)[...] = ~is_dry
        domain.exchange(self._kinds)

    def _sources(self) -> Sources:
        domain, fleet, d = self._domain, self._fleet, len(self._grips)
        cover = fleet.cover(())
        near = np.flatnonzero(self._slopes.reshape(d, -1)[:, cover.points].any(axis=0))
        points, owners, filled = cover.points[near], cover.owners[near], cover.filled[near]
        slopes = np.pad(self._slopes.reshape(d, -1)[:, points].T, [(0, 0), (0, 3 - d)])

        # What counts is the share that the body covers of the fixed surface, which is about half a cell further on.
        towards = np.einsum("ni,in->n", slopes[:, :d], cover.normals[:d, near]) / np.linalg.norm(slopes, axis=1)
        covered = np.where((filled > 0) & (filled < 1), filled - towards / 2, filled).clip(0, 1)
        normals = -covered[:, None] * slopes
        rows = np.hstack([normals, np.cross(fleet.arms(points, owners), normals)])

        delivered = domain.scalar() if self._inflows else None
        for k, side in self._inflows:
            inwards = (1 - 2 * side) / domain.axes[k].metric(False)[-side]
            velocity = self._flow.state.u[k][domain.on_side((k, side))]
            delivered[domain.across((k, side), 0)] += inwards * velocity  # type: ignore[index]
        of_sides = np.zeros(points.size) if delivered is None else covered * delivered.ravel()[points]
        return Sources(points, owners, cover.volumes[near], rows, of_sides)

    def displacement(self) -> float:
        """The volume that the bodies add to the box in unit time, as they are placed now."""
        sources = self._sources()
        return self._domain.sum([float(sources.volumes @ sources.rates(self._fleet.motions.reshape(-1, 6)))])[0]

    def relieve(self, residual: Array, dt: float) -> None:
        """Add the sources to what is left of the right-hand side for Φ, in place. What then remains in a closed cell is
        fluid that it squeezes out, which goes to its wet neighbours. A sealed box spreads the net source."""
        domain, sources = self._domain, self.sources
        np.add.at(residual.ravel(), sources.points, sources.rates(self._fleet.motions.reshape(-1, 6)) / dt)

        own, wet, closed = (domain.interior(field) for field in (residual, self._wet, self.closed))
        if self._has_outflow:  # the first solve took its net flow off as a mean
            own -= domain.mean(own)
        squeezed = domain.scalar()
        domain.interior(squeezed)[...] = closed * own * domain.volume() / self._around(self._wet).clip(1)
        domain.exchange(squeezed)
        own += wet * self._around(squeezed) / domain.volume() - closed * own
        if not domain.vents:
            own -= wet * (domain.mean(own) / domain.mean(wet))

    def _around(self, field: Array) -> Array:
        """The sum over each node's neighbours, without ghost cells."""
        neighbours = (np.roll(field, way, axis) for axis in range(field.ndim) for way in (-1, 1))
        return np.asarray(sum(map(self._domain.interior, neighbours)))

    def excess_pressure(self, psi: Array, weight: float) -> Array:
        """Ψ above its level, for a stage whose implicit weights sum to `weight`."""
        flow, domain = self._flow, self._domain
        if domain.vents:
            return np.asarray(psi + weight * flow.state.mean_theta)
        return np.asarray(psi - domain.sum([flow.part_of_mean(domain.interior(psi))])[0])

    def push_on_sources(self, pressure: Array) -> Array:
        """On this patch: the force and the torque that the grips take from the `pressure` at the edges of the seams,
        though it acts on no wet surface."""
        sources = self.sources
        pressures = sources.volumes * (pressure * (1 - self.closed)).ravel()[sources.points]
        loads = np.zeros((len(self._fleet.names), 6))
        np.add.at(loads, sources.owners, pressures[:, None] * sources.rows)
        return loads
