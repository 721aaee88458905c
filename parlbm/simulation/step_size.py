"""How long the next step may be."""

import math

from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.imex.stability import Linearised, stable_step
from parlbm.model import STABLE_MACH, Model
from parlbm.parallel.failure import on_root, warn
from parlbm.simulation.clock import Clock
from parlbm.simulation.forcing import BodyForce
from parlbm.simulation.numerics import Numerics

_RUNG = 2**0.25
_SLACK = 0.04
_FORCE_CHANGE = 0.2
"""A step may see the force change by this share of its peak."""


class StepSize:
    """The stability analysis is too slow for every step, so it is made on a ladder of speeds and interpolated."""

    def __init__(self, domain: Domain, model: Model, numerics: Numerics, force: BodyForce | None) -> None:
        self._domain, self._model, self._numerics, self._force = domain, model, numerics, force
        self._h = min(domain.grid.spacing)
        self._planning = domain.profile.phase("planning")
        self._rates: dict[float, float] = {}
        self._warned = False
        self.anchor = 0.0
        """The first speed met. The ladder hangs from it, so that the steps do not depend on the units."""
        self.latent_speed = 0.0
        """The speed that an unbalanced θ can release."""

    def limit(self, speed: float, clock: Clock, target: float) -> tuple[float, float]:
        """The longest step, and the share by which a step already planned may exceed it. Collective."""
        numerics, force = self._numerics, self._force
        if numerics.step:
            return numerics.step, 0.0
        pushed = math.sqrt(force.peak * self._h) if force else 0.0  # what a fluid at rest gains while crossing a cell
        speed = max(speed, pushed, self.latent_speed)
        if numerics.cfl and (alpha := numerics.alpha or speed):
            return numerics.cfl * self._h / alpha, 0.0
        rate = self._interpolated_rate(speed)
        dt = 1 / rate if rate else math.inf
        if force and force.varies:
            dt = self._follow_force(force, clock, dt, target - clock.time if target < math.inf else min(dt, 1.0))
        return dt, _SLACK

    @staticmethod
    def _follow_force(force: BodyForce, clock: Clock, dt: float, remaining: float) -> float:
        """The step at most doubles, so that it cannot leap a whole period of the force unseen."""
        shortest = min(dt, max(remaining, clock.time)) / 2**14  # bounded, since a force may jump
        if clock.dt:
            dt = min(dt, 2 * clock.dt)
        trial = min(dt, remaining)
        while trial > shortest and force.change(clock.time, trial, 1 if clock.dt else 8) > _FORCE_CHANGE:
            dt = trial = trial / 2
        return dt

    def _interpolated_rate(self, speed: float) -> float:
        """1/Δt is convex in the speed, so the chord between two rungs errs on the safe side."""
        # Where viscosity alone sets the step, a flow that dies away needs no new analysis on every rung.
        tau, h = self._model.tau, self._h
        speed = max(speed, 1e-3 * tau / (h + self._model.epsilon * tau))
        if speed == 0:
            return self._rate(0.0)
        self.anchor = self.anchor or speed
        rung = math.floor(math.log(speed / self.anchor, _RUNG))
        low, high = self.anchor * _RUNG**rung, self.anchor * _RUNG ** (rung + 1)
        if speed == low:
            return self._rate(low)
        return self._rate(low) + (self._rate(high) - self._rate(low)) * (speed - low) / (high - low)

    def _rate(self, speed: float) -> float:
        if speed not in self._rates:
            numerics, grid = self._numerics, self._domain.grid
            # Past its stable range the model grows at any step, so the step is the one for the range's edge.
            epsilon = min(self._model.epsilon, STABLE_MACH / speed if speed else math.inf)
            step = Linearised(
                numerics.scheme, numerics.tableau, grid.spacing, epsilon, self._model.tau, speed,
                numerics.alpha or speed, numerics.dissipation,
            )  # fmt: skip
            # On one rank, because different processors could round a borderline case differently.
            comm = self._domain.comm
            with self._planning:
                dt, growth = on_root(
                    comm, "find a stable step", lambda: stable_step(step, max(grid.length)), InputError
                )
            self._rates[speed] = 1 / dt
            if growth and not self._warned:
                self._warned = True
                warn(
                    comm,
                    f"No step makes {numerics.scheme.name} with {numerics.tableau.name} quite stable for this model "
                    f"and grid: noise may grow e-fold in a time of {1 / growth:.2g}. The default scheme does not.",
                )
        return self._rates[speed]
