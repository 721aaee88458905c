"""The moving bodies' part of a stage: they hold the fluid to their own motion, and the free ones take its momentum."""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.motion import Motion
from parlbm.features.obstacles.penalty import Grip
from parlbm.features.protocol import Stage
from parlbm.geometry.fleet import Fleet
from parlbm.kernels.bodies import rigid_sums, rigid_velocity
from parlbm.kernels.formula import current


class Coupling:
    """Between the velocity and the `motion`. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, motion: Motion) -> None:
        self._domain, self._motion, self._count, spare = flow.domain, motion, len(fleet.names), flow.domain.scalar()
        self.grips = [
            Grip(flow.domain, at, fleet, np.arange(self._count), flow.model.viscosity, spare)
            for at in flow.space.vector
        ]
        self._impulses: list[Array] = []
        """What each stage took on this patch, over its weight."""

    def _sums(self, weights: list[Array], values: list[Array]) -> Array:
        sums = np.zeros((self._count, 7, 6))
        for k, (grip, own, value) in enumerate(zip(self.grips, weights, values, strict=True)):
            rigid_sums(sums, grip.cover.owners, grip.cover.levers, k, own, value)
        return sums

    def begin(self, u: Array, stage: Stage) -> None:
        for grip, component in zip(self.grips, u, strict=True):
            grip.begin(component, stage)
        del self._impulses[stage.index - 1 :]

    def hold(self, u: Array, stage: Stage, pressure: Array) -> None:
        """`u` is about to lose Δt times the gradient of `pressure`."""
        motion, dt = self._motion, current(stage.dt)
        coming = [
            part.ravel()[grip.points] - grip.gradient(pressure, dt) for grip, part in zip(self.grips, u, strict=True)
        ]
        if motion.is_free.any():
            sums = self._sums([grip.shares * grip.cover.volumes for grip in self.grips], coming)
            sums[:, 6] += self._earlier(stage)
            motion.trade(stage, sums)
        for k, (grip, own) in enumerate(zip(self.grips, coming, strict=True)):
            rigid_velocity(target := np.empty(own.size), grip.cover.owners, grip.cover.levers, k, motion.now.motions)
            grip.take(u[k], grip.shares * (own - target))

    def _earlier(self, stage: Stage) -> Array | float:
        return sum(
            (w * one for w, one in zip(stage.tableau.implicit[stage.index][1:], self._impulses, strict=False)), 0.0
        )

    def end(self, stage: Stage) -> None:
        self._impulses.append(self._sums([g.cover.volumes for g in self.grips], [g.taken for g in self.grips])[:, 6])
        self.taken = self._earlier(stage)
        """On this patch, up to this stage."""
