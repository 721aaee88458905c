"""How long the next step may be."""

import math
from typing import Any

from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.imex.linearised import Linearised
from parlbm.imex.numerics import Numerics
from parlbm.imex.stability import stable_step
from parlbm.imex.tableau import Tableau
from parlbm.model import STABLE_MACH, Model
from parlbm.parallel.failure import on_root, warn
from parlbm.problem.forcing import BodyForce
from parlbm.simulation.clock import Clock

_RUNG = 2**0.25
_SLACK = 0.04
_MARGIN = 1.25
"""The analysis stays about this far below the step at which noise explodes."""


class StepSize:
    """The stability analysis is too slow for every step, so it is made on a ladder of speeds and interpolated."""

    def __init__(
        self,
        domain: Domain,
        model: Model,
        numerics: Numerics,
        tableau: Tableau,
        force: BodyForce | None,
        latent_speed: float,
    ) -> None:
        self._domain, self._model, self._numerics, self._force = domain, model, numerics, force
        self._h = min(domain.grid.spacing)
        self._planning = domain.profile.phase("planning")
        self._rates: dict[tuple[float, bool], float] = {}
        self._cleared = (0.0, 0.0)
        """A step that is known to be stable, and up to which speed."""
        self._growth, self._warned = 0.0, False
        self._anchor = 0.0
        """The first speed met. The ladder hangs from it, so that the steps do not depend on the units."""
        self.tableau, self.latent_speed = tableau, latent_speed
        """The speed that an unbalanced θ can release."""

    def plan(self, speed: float, clock: Clock, target: float) -> None:
        """Set the clock's next step on the way to `target`, which may be infinite. Collective."""
        force, time, cap, goal = self._force, clock.time, math.inf, target
        if force and (follower := force.follower):
            step = self.limit(speed, min(follower.window.span or math.inf, target - time))
            horizon = target if target < math.inf else time + (step if step < math.inf else 1.0)
            force.look_ahead(time, step, horizon)
            goal, cap = follower.landing(horizon), follower.room(time)
            clock.detour = goal < horizon
            limit = self.limit(speed, min(cap, goal - time))
            if math.isinf(target):
                goal = min(goal, time + min(limit, cap))
        else:
            limit = self.limit(speed)
            if math.isinf(target):
                goal = time + (limit if limit < math.inf else 1.0)  # if nothing moves, nothing sets a scale
        self.warn_of_growth()
        numerics = self._numerics
        chosen = numerics.step or numerics.cfl or limit == numerics.max_step
        clock.plan(goal, limit, 0.0 if chosen else _SLACK, min(cap, numerics.max_step or math.inf))

    def limit(self, speed: float, enough: float = math.inf) -> float:
        """The longest step that the flow allows. Above `enough` it may be too short. Collective."""
        numerics, force, longest = self._numerics, self._force, self._numerics.max_step or math.inf
        if numerics.step:
            return min(numerics.step, longest)
        # What a fluid at rest gains while crossing a cell.
        pushed = math.sqrt(max(force.peak, force.peak_ahead) * self._h) if force else 0.0
        speed = max(speed, pushed, self.latent_speed)
        if numerics.cfl and (alpha := numerics.alpha or speed):
            return min(numerics.cfl * self._h / alpha, longest)
        if 0 < speed * enough < 0.05 * self._h:  # a pulse that starts from rest would climb hundreds of rungs
            speed = max(speed, 1e-3 * self._h / enough)
            if (rate := self._rate(self._rung_above(speed, 16))) * enough <= 1:
                return min(1 / rate, longest)
        rate = self._interpolated_rate(speed)
        return min(1 / rate if rate else math.inf, longest)

    def exceeded(self, speed: float, dt: float) -> float:
        """If a step `dt` that the user chose lets noise explode, one that does not; else 0. Collective."""
        if dt <= self._cleared[0] and speed <= self._cleared[1]:
            return 0.0
        h, tau = self._h, self._model.tau
        viscous = tau / (h + self._model.epsilon * tau)
        speed = max(speed, self.latent_speed, 1e-3 * viscous)
        if dt * (max(speed, self._numerics.alpha or 0.0) + viscous) < 0.1 * h:  # too short to be worth an analysis
            return 0.0
        try:
            for ratio in (2, _RUNG, _RUNG**0.25):  # most steps are cleared by a rung that they will never leave
                above = speed and self._rung_above(speed, ratio)
                if dt * (rate := self._rate(above, hard=True)) <= _MARGIN:
                    self._cleared = (_MARGIN / rate if rate else math.inf, above)
                    return 0.0
        except InputError:  # no step is stable, and the refusal of the automatic one invites a try with a fixed one
            self._cleared = (math.inf, math.inf)
            return 0.0
        return 1 / rate

    def _rung_above(self, speed: float, ratio: float) -> float:
        self._anchor = self._anchor or speed
        return self._anchor * ratio ** math.ceil(math.log(speed / self._anchor, ratio))

    def _interpolated_rate(self, speed: float) -> float:
        """1/Δt is convex in the speed, so the chord between two rungs errs on the safe side."""
        # Where viscosity alone sets the step, a flow that dies away needs no new analysis on every rung.
        tau, h = self._model.tau, self._h
        speed = max(speed, 1e-3 * tau / (h + self._model.epsilon * tau))
        if speed == 0:
            return self._rate(0.0)
        self._anchor = self._anchor or speed
        rung = math.floor(math.log(speed / self._anchor, _RUNG))
        low, high = self._anchor * _RUNG**rung, self._anchor * _RUNG ** (rung + 1)
        if speed == low:
            return self._rate(low)
        return self._rate(low) + (self._rate(high) - self._rate(low)) * (speed - low) / (high - low)

    def _rate(self, speed: float, hard: bool = False) -> float:
        """1/Δt. With `hard`, weak growth is let pass, by taking the box for a single cell."""
        if (speed, hard) not in self._rates:
            numerics, grid = self._numerics, self._domain.grid
            # Past its stable range the model grows at any step, so the step is the one for the range's edge.
            epsilon = min(self._model.epsilon, STABLE_MACH / speed if speed else math.inf)
            step = Linearised(
                numerics.scheme, self.tableau, grid.spacing, epsilon, self._model.tau, speed,
                numerics.alpha or speed, numerics.dissipation,
            )  # fmt: skip
            # On one rank, because different processors could round a borderline case differently.
            comm, box = self._domain.comm, self._h if hard else max(grid.length)
            with self._planning:
                dt, growth = on_root(comm, "find a stable step", lambda: stable_step(step, box), InputError)
            self._rates[speed, hard] = 1 / dt
            if not hard:
                self._growth = max(self._growth, growth)
        return self._rates[speed, hard]

    def warn_of_growth(self) -> None:
        if self._growth and not self._warned:
            self._warned = True
            warn(
                self._domain.comm,
                f"No step makes {self._numerics.scheme.name} with {self.tableau.name} quite stable for this model and "
                f"grid: noise may grow e-fold in a time of {1 / self._growth:.2g}. The default scheme does not.",
            )

    def memory(self) -> dict[str, Any]:
        return {"anchor_speed": self._anchor, "latent_speed": self.latent_speed}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._anchor, self.latent_speed = memory["anchor_speed"], memory["latent_speed"]
