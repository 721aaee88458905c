"""How long the next step may be."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from parlbm import compatibility
from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.features.protocol import Limits
from parlbm.grid.box import Grid
from parlbm.imex.linearised import Linearised
from parlbm.imex.numerics import DEFAULT_TABLEAUX
from parlbm.imex.solves import steepness
from parlbm.imex.stability import fineness_of, flows_of, stable_step
from parlbm.imex.tableau import Tableau
from parlbm.model import STABLE_MACH
from parlbm.parallel.failure import on_root, warn
from parlbm.simulation.clock import Clock

_RUNG = 2**0.25
_SLACK = 0.04
_SHARES = 16
"""Each axis' rate is rounded up to so many parts of their largest sum, since each new shape takes an analysis."""
_CELL_STEPS, _STALE = {2: 1_000_000, 3: 8_000_000}, 0.7
"""The shares fall only after so much work, which is that of many analyses, or to less than this part of their sum."""
_ERROR = 2e-4
"""In each e-fold or radian of a force or a source that depends on the fields."""
_SHORTEST_ACCURATE = 0.2
"""Accuracy shortens the stable step at most to this share. What needs less is too fine for the grid as well."""
_MARGIN = 1.25
"""The analysis stays about this far below the step at which noise explodes."""


class Speeds(NamedTuple):
    """How fast the flow is."""

    top: float
    crossing: float = 0.0
    """The largest Σ|u_k|/h_k at any point."""
    components: Sequence[float] = ()
    """The largest of each |u_k|."""


class StepSize:
    """Chooses each step. The stability analysis is too slow for that, so it is made on a ladder of speeds and
    interpolated."""

    def __init__(self, flow: Flow, tableau: Tableau, latent_speed: float) -> None:
        self._flow, self._domain, self._model, self._numerics = flow, flow.domain, flow.model, flow.numerics
        domain, model, numerics = flow.domain, flow.model, flow.numerics
        # A further unknown is carried and diffused like the velocity of an incompressible flow whose viscosity is D.
        taus = [
            (domain.grid.dimensions + 2) * diffusivity * steepness(domain, numerics.scheme, closure)
            for feature in flow.features
            for diffusivity, closure in feature.diffusion
        ]
        self._models = [(model.epsilon, model.tau * steepness(domain, numerics.scheme))]
        self._models += [(0.0, tau) for tau in sorted({min(taus), max(taus)} if taus else ())]
        self._tau = max([model.tau, *taus])
        self.is_implicit = numerics.is_implicit and self._tau > 0
        order = tableau.explicit_order if tableau in DEFAULT_TABLEAUX else tableau.order
        self._per_rate = max((_ERROR * math.factorial(order + 1)) ** (1 / order), 0.02)
        self._grid, self._h, self._finer = domain.grid, domain.grid.narrowest, 1.0
        self._planning = domain.profile.phase("planning")
        self._rates: dict[tuple[object, ...], float] = {}
        self._shares: tuple[float, ...] | None = None
        """Those of the flow that is being analysed."""
        self._steps_per_review = math.ceil(_CELL_STEPS[domain.grid.dimensions] / domain.grid.size)
        self._cleared = (0.0, 0.0)
        """A step that is known to be stable, and up to which speed."""
        self._growth, self._warned = 0.0, False
        self._accurate = self._gentle = math.inf
        self.ceiling = math.inf
        """After a step had to be taken again."""
        self.for_accuracy = self.for_sound = math.inf
        """The steps that the fields' oscillations allow, and that the start's sound does."""
        self._anchor = 0.0
        """The first speed met. The ladder hangs from it, so that the steps do not depend on the units."""
        self.tableau, self.latent_speed = tableau, latent_speed
        """The speed that an unbalanced θ can release."""

    def on(self, grid: Grid) -> "StepSize":
        """One for the same flow on another grid of the same box."""
        other = copy.copy(self)
        other._grid, other._h, other._rates, other._shares = grid, grid.narrowest, {}, None
        other._finer, other._cleared = self._h / other._h, (0.0, 0.0)
        return other

    def stable_on(self, grid: Grid, speeds: Speeds) -> float:
        """The step on another grid, without the limits that do not depend on the grid. Collective."""
        other = self.on(grid)
        other._gentle = other.ceiling = other.for_accuracy = other._accurate = math.inf
        return other.limit(speeds)

    def _limits(self) -> Limits:
        limits = self._flow.limits()
        return limits._replace(viscous=limits.viscous * self._finer**2)

    def plan(self, speeds: Speeds, clock: Clock, target: float, accurate: float) -> None:
        """Set the clock's next step on the way to `target`, which may be infinite. With implicit viscosity, stability
        no longer bounds the error, so the step stays within `accurate` too. Collective."""
        time, cap, goal = clock.time, math.inf, target
        self._accurate = min(accurate, 2 * clock.dt)
        if clock.steps % self._steps_per_review == 0:
            self._shares = None
        if any(feature.may_run_away for feature in self._flow.features):  # a rate is only known for the past
            self._gentle = 2 * clock.dt or 1e-4 * min(
                target - time, self.limit(speeds), 1.0 if math.isinf(target) else math.inf
            )
        if follower := self._flow.follower:
            step = self.limit(speeds, min(follower.window.span or math.inf, target - time))
            horizon = target if target < math.inf else time + (step if step < math.inf else 1.0)
            self._flow.look_ahead(time, step, horizon)
            goal, cap = follower.landing(horizon), follower.longest_step(time)
            clock.detour = goal < horizon
            limit = self.limit(speeds, min(cap, goal - time))
            if math.isinf(target):
                goal = min(goal, time + min(limit, cap))
        else:
            limit = self.limit(speeds)
            if math.isinf(target):
                goal = time + (limit if limit < math.inf else 1.0)  # if nothing moves, nothing sets a scale
        self.warn_of_growth()
        numerics = self._numerics
        if (
            numerics.steady or numerics.steady_change
        ):  # the end may be any large number, and times must keep their digits
            goal = min(goal, time + 1e10 * limit)
        chosen = numerics.step or numerics.cfl or limit == numerics.max_step
        clock.plan(goal, limit, 0.0 if chosen else _SLACK, min(cap, numerics.max_step or math.inf))

    def limit(self, speeds: Speeds, enough: float = math.inf) -> float:
        """The longest step that the flow allows. Above `enough` it may be too short. Collective."""
        numerics, longest = self._numerics, self._numerics.max_step or math.inf
        if numerics.step:
            return min(numerics.step, longest)
        limits = Limits.largest([self._limits(), self._flow.ahead])
        longest = min(longest, self._gentle, self.ceiling, self._per_rate / limits.rate if limits.rate else math.inf)
        pushed = math.sqrt(limits.force * self._h)  # what a fluid at rest gains while crossing a cell
        anywhere = max(pushed, self.latent_speed, limits.random_speed)
        if numerics.cfl and (alpha := numerics.alpha or max(speeds.top, limits.speed, anywhere)):
            return min(numerics.cfl * self._h / alpha, longest)
        speed = self._analysed(speeds, limits, anywhere)
        longest = min(longest, self.for_sound)
        if self.is_implicit:
            explicit = self._interpolated_rate(speed, is_implicit=False) + limits.viscous
            longest = min(longest, max(self._accurate, 1 / explicit))
        if 0 < speed * enough < 0.05 * self._h:  # a pulse that starts from rest would climb hundreds of rungs
            speed = max(speed, 1e-3 * self._h / enough)
            if (rate := self._rate(self._rung_above(speed, 16), self.is_implicit) + limits.viscous) * enough <= 1:
                return min(1 / rate, longest)
        rate = self._interpolated_rate(speed, self.is_implicit) + limits.viscous
        stable = min(1 / rate if rate else math.inf, longest)
        return min(stable, max(self.for_accuracy, _SHORTEST_ACCURATE * stable))

    def _analysed(self, speeds: Speeds, limits: Limits, anywhere: float) -> float:
        """The speed to analyse, for a flow that may also get the speed `anywhere` in any direction. Sets the shares."""
        if not self._flow.numerics.by_axes:
            self._shares = None
            return max(speeds.top, limits.speed, anywhere)
        spacing = self._grid.finest
        imposed = [speed / h for speed, h in zip(limits.components, spacing, strict=False)]
        reach = math.hypot(*(1 / h for h in spacing))
        crossing = max(speeds.crossing, min(sum(imposed), limits.speed * reach), anywhere * reach)
        rates = (
            max(max(u, anywhere) / h, rate) for u, h, rate in zip(speeds.components, spacing, imposed, strict=True)
        )
        # Round-off must not decide, so a share that is exactly a whole part, or 0, has some room.
        shares = tuple(min(math.ceil(_SHARES * rate / (crossing or 1) - 1e-4) / _SHARES, 1.0) for rate in rates)
        if self._shares and sum(shares) > _STALE * sum(self._shares):
            room = 2 / _SHARES * (self._steps_per_review > 8)  # on a small grid, a share that rises gets some
            pairs = zip(shares, self._shares, strict=True)
            shares = tuple(min(new + room, 1.0) if new > old else old for new, old in pairs)
        if shares != self._shares:
            self._shares, self._cleared = shares, (0.0, 0.0)
        return float(crossing * self._h)

    def exceeded(self, speeds: Speeds, dt: float) -> float:
        """If a step `dt` that the user chose lets noise explode, one that does not; else 0. Collective."""
        if dt * (limits := self._limits()).rate > self.tableau.explicit_limit:
            return self.tableau.explicit_limit / (_MARGIN * limits.rate)
        if dt * limits.viscous > _MARGIN:
            return 1 / limits.viscous
        speed = self._analysed(speeds, limits, self.latent_speed)
        if dt <= self._cleared[0] and speed <= self._cleared[1]:
            return 0.0
        h, tau = self._h, self._tau
        viscous = tau / (h + self._model.epsilon * tau)
        speed = max(speed, 1e-3 * viscous * (not self.is_implicit))
        if dt * (max(speed, self._numerics.alpha or 0.0) + viscous) < 0.1 * h:  # too short to be worth an analysis
            return 0.0
        try:
            for ratio in (2, _RUNG, _RUNG**0.25):  # most steps are cleared by a rung that they will never leave
                above = speed and self._rung_above(speed, ratio)
                if dt * (rate := self._rate(above, self.is_implicit, hard=True)) <= _MARGIN:
                    self._cleared = (_MARGIN / rate if rate else math.inf, above)
                    return 0.0
        except InputError:  # no step is stable, and the refusal of the automatic one invites a try with a fixed one
            self._cleared = (math.inf, math.inf)
            return 0.0
        return 1 / rate

    def _rung_above(self, speed: float, ratio: float) -> float:
        self._anchor = self._anchor or speed
        return self._anchor * ratio ** math.ceil(math.log(speed / self._anchor, ratio))

    def _interpolated_rate(self, speed: float, is_implicit: bool) -> float:
        """1/Δt is convex in the speed, so the chord between two rungs errs on the safe side."""
        # Where viscosity alone sets the step, a flow that dies away needs no new analysis on every rung.
        tau, h = self._tau, max(self._grid.length) if is_implicit else self._h
        rate = functools.partial(self._rate, is_implicit=is_implicit)
        speed = max(speed, 1e-3 * tau / (h + self._model.epsilon * tau))
        if speed == 0:
            return rate(0.0)
        self._anchor = self._anchor or speed
        rung = math.floor(math.log(speed / self._anchor, _RUNG))
        low, high = self._anchor * _RUNG**rung, self._anchor * _RUNG ** (rung + 1)
        if speed == low:
            return rate(low)
        return rate(low) + (rate(high) - rate(low)) * (speed - low) / (high - low)

    def _rate(self, speed: float, is_implicit: bool, hard: bool = False) -> float:
        """1/Δt. With `hard`, weak growth is let pass, by taking the box for a single cell."""
        if (key := (speed, self._shares, is_implicit, hard)) not in self._rates:
            numerics, grid = self._numerics, self._grid
            # Past its stable range the model grows at any step, so the step is the one for the range's edge.
            fastest = speed * max(math.hypot(*flow) for flow in flows_of(fineness_of(grid.finest), self._shares))
            edge = STABLE_MACH / (fastest if self._shares else speed) if fastest else math.inf
            steps = [
                Linearised(
                    numerics.scheme, self.tableau, grid.finest, min(epsilon, edge), tau, speed,
                    numerics.alpha or speed, numerics.dissipation, is_implicit and tau > 0, self._shares,
                )
                for epsilon, tau in self._models
            ]  # fmt: skip
            # On one rank, because different processors could round a borderline case differently.
            comm, box = self._domain.comm, self._h if hard else max(grid.length)
            with self._planning:
                dt, growth = on_root(
                    comm, "find a stable step", lambda: min(stable_step(step, box) for step in steps), InputError
                )
            self._rates[key] = 1 / dt
            if not hard:
                self._growth = max(self._growth, growth)
        return self._rates[key]

    def gain_of_implicit_viscosity(self, speeds: Speeds, dt: float, accurate: float) -> float:
        """How many times faster an explicit run would go on, going by the length and the cost of its steps."""
        scheme, speed = self._numerics.scheme, self._analysed(speeds, self._flow.limits(), 0.0)
        if not self._tau or compatibility.refusal({**self._numerics.traits, compatibility.IMPLICIT: None}, scheme):
            return 0.0
        cost = 1.3 if scheme.dealias else 1 + self._grid.dimensions * (0.6 if self._numerics.solver == "fft" else 1.5)
        if min(accurate, 3 * self._h / max(speed, 1e-300)) < 3 * cost * dt:
            return 0.0
        anchor = self._anchor = self._anchor or speed
        longest = 1 / self._rate(self._rung_above(max(speed, 1e-6 * anchor), _RUNG), is_implicit=True)
        return min(longest, accurate, self._numerics.max_step or math.inf) / (cost * dt)

    def warn_of_growth(self) -> None:
        if self._growth and not self._warned:
            self._warned = True
            warn(
                self._domain.comm,
                f"No step makes {self._numerics.scheme.name} with {self.tableau.name} quite stable for this model and "
                f"grid: noise may grow e-fold in a time of {1 / self._growth:.2g}. The default scheme does not.",
            )

    def memory(self) -> dict[str, Any]:
        speeds = {"anchor_speed": self._anchor, "latent_speed": self.latent_speed}
        return speeds | {"ceiling": self.ceiling, "shares": self._shares}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._anchor, self.latent_speed = memory["anchor_speed"], memory["latent_speed"]
        self.ceiling, self._shares = memory.get("ceiling", math.inf), tuple(memory.get("shares") or ()) or None
        self._cleared = (0.0, 0.0)
