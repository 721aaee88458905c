"""The moving bodies' part of a stage: they hold the fluid to their own motion, and the free ones take its momentum."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.dynamics import Dynamics
from parlbm.features.obstacles.motion import Motion
from parlbm.features.obstacles.penalty import Grip, Penalty
from parlbm.features.obstacles.seams import Seams
from parlbm.features.obstacles.viscosity import SurfaceViscosity
from parlbm.features.protocol import Stage
from parlbm.geometry.fleet import Fleet
from parlbm.kernels.bodies import rigid_sums, rigid_velocity
from parlbm.kernels.formula import current


class Coupling:
    """Between the velocity and the `motion`. Lists have an entry for each component of the velocity. Collective."""

    def __init__(
        self, flow: Flow, fleet: Fleet, motion: Motion, viscosity: SurfaceViscosity, penalties: Sequence[Penalty]
    ) -> None:
        self._domain = domain = flow.domain
        self._motion = motion
        self._viscosity = viscosity
        self.is_free = motion.is_free
        bodies, spare = np.arange(len(fleet.names)), domain.scalar()
        self.grips = [Grip(domain, at, fleet, bodies, viscosity, spare) for at in flow.space.vector]
        self.seams = Seams(flow, fleet, penalties, self.grips)
        self._impulses: list[Array] = []
        """What each stage took on this patch, over its weight."""

    def sums(self, shares: Sequence[Array | float], values: Sequence[Array]) -> Array:
        """The `rigid_sums` on this patch, over those shares of the volumes of the grips' points."""
        sums = np.zeros((self.is_free.size, 7, 6))
        for k, (grip, share, value) in enumerate(zip(self.grips, shares, values, strict=True)):
            weights = share * grip.cover.volumes
            if grip.reach is not None:
                weights, value = weights * grip.reach**2, value / grip.reach
            rigid_sums(sums, grip.cover.owners, grip.cover.levers, k, weights, value)
        return sums

    def _velocities(self, motions: Array) -> list[Array]:
        """At the grips' points, if the bodies had these motions."""
        velocities = [np.empty(grip.points.size) for grip in self.grips]
        for k, (grip, velocity) in enumerate(zip(self.grips, velocities, strict=True)):
            rigid_velocity(velocity, grip.cover.owners, grip.cover.levers, k, motions)
            if grip.reach is not None:
                velocity *= grip.reach
        return velocities

    def dragged(self, shares: Sequence[Array], pushes: Sequence[Array]) -> list[Array]:
        """The free bodies hold those `shares` of the fluid. Returns what it would gain from them with `pushes`."""
        changes = self._dynamics.response(self._domain.sum_array(self.sums(shares, pushes)[:, 6]))
        return self._held_parts(shares, changes)

    def push(self, shares: Sequence[Array], pushes: Sequence[Array]) -> list[Array]:
        """Likewise, and the bodies' motions do change."""
        changes = self._dynamics.receive(self._domain.sum_array(self.sums(shares, pushes)[:, 6]))
        self._motion.now.motions[...] += changes
        return self._held_parts(shares, changes)

    def revise_contacts(self, shares: Sequence[Array]) -> list[Array] | None:
        """Returns what the fluid gains, if other gaps are now held."""
        motions = self._motion.now.motions
        before = motions.copy()
        is_changed = self._dynamics.contacts.revise(motions)
        return self._held_parts(shares, motions - before) if is_changed else None

    @property
    def _dynamics(self) -> Dynamics:
        return cast(Dynamics, self._motion.dynamics)

    def _held_parts(self, shares: Sequence[Array], motions: Array) -> list[Array]:
        return [share * velocity for share, velocity in zip(shares, self._velocities(motions), strict=True)]

    def begin(self, u: Array, stage: Stage) -> None:
        for grip, component, fixed in zip(self.grips, u, self.seams.fixed, strict=True):
            grip.begin(component, stage, fixed)
        del self._impulses[stage.index - 1 :]
        dynamics = self._motion.dynamics
        self.seams.find(are_apart=bool(dynamics and dynamics.contacts.keep_all_apart))

    def hold(self, u: Array, stage: Stage, pressure: Array) -> None:
        """`u` is about to lose Δt times the gradient of `pressure`."""
        motion, dt = self._motion, current(stage.dt)
        coming = [
            part.ravel()[grip.points] - grip.gradient(pressure, dt) for grip, part in zip(self.grips, u, strict=True)
        ]
        self._unreal = self._from_seams(pressure, stage) if self.seams.exist else 0.0
        if motion.dynamics:
            sums = self.sums([grip.shares for grip in self.grips], coming)
            sums[:, 6] += self._earlier(stage) - self._unreal
            motion.dynamics.trade(motion.now, stage, self._domain.sum_array(sums), self._viscosity.largest)
        for grip, part, own, target in zip(self.grips, u, coming, self._velocities(motion.now.motions), strict=True):
            grip.take(part, grip.shares * (own - target))

    def _from_seams(self, psi: Array, stage: Stage) -> Array:
        """On this patch: the impulses that the grips take from a pressure where there is no fluid."""
        dt = current(stage.dt)
        pressure = self.seams.excess_pressure(psi, sum(stage.tableau.implicit[stage.index]))
        self.in_closed_cells = pressure * self.seams.closed
        pushes = [-grip.gradient(self.in_closed_cells, dt) for grip in self.grips]
        return np.asarray(
            self.sums([grip.shares for grip in self.grips], pushes)[:, 6] + dt * self.seams.push_on_sources(pressure)
        )

    def _earlier(self, stage: Stage) -> Array | float:
        return sum(
            (w * one for w, one in zip(stage.tableau.implicit[stage.index][1:], self._impulses, strict=False)), 0.0
        )

    def end(self, stage: Stage) -> None:
        self._impulses.append(self.sums([1.0] * len(self.grips), [g.taken for g in self.grips])[:, 6])
        self.taken = self._earlier(stage) - self._unreal
        """On this patch, up to this stage."""
