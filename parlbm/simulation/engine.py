"""The parts of a simulation, put together: the start, one step, and a restart."""

import dataclasses
import functools
import itertools
import logging
import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.change import Change
from parlbm.diagnostics.diagnostics import Diagnostics
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.health import RAREFIED, Health, Record
from parlbm.diagnostics.shells import Shells
from parlbm.diagnostics.steady import Steadiness
from parlbm.errors import InputError, NotFiniteError
from parlbm.expressions.python import VectorSource
from parlbm.features.flow import Flow
from parlbm.grid.box import Grid
from parlbm.grid.domain import Share
from parlbm.imex.balance import Balance
from parlbm.imex.discretisation import discretise
from parlbm.imex.linearised import INSTANT
from parlbm.imex.numerics import Numerics
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.initial.data import InitialData
from parlbm.initial.fingerprint import Fingerprint
from parlbm.initial.loading import Loader
from parlbm.lattice import SCALAR
from parlbm.model import DEFAULT_EPSILON, Model
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm
from parlbm.parallel.signals import Interrupt
from parlbm.simulation.accuracy import Accuracy
from parlbm.simulation.clock import Clock
from parlbm.simulation.default_tableau import NEGLIGIBLE_MACH, step_size_for
from parlbm.simulation.sound import HeldSound, StartSound, prepare
from parlbm.simulation.step_size import Speeds, StepSize
from parlbm.simulation.stepper import Stepper
from parlbm.space.operators import Constants
from parlbm.space.tensor import Tensor
from parlbm.space.upwind import operators_on

_ADVICE_STEP = 200
"""By then a start has died down, and a run that is shorter needs no advice."""
_LIMIT_ADVICE_STEP = 20
_SUDDEN = 10
"""A step that is so many times longer than the last cannot trust what that one left as an estimate."""
_MOST_REPEATS, _CUT, _RECOVERY = 12, 0.3, 1.2
"""A refused step is cut by that factor, and the following ones grow by this."""


class Part(Protocol):
    """Anything that the next step depends on. It hands over its own numbers, under keys that no other part uses."""

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """A key that older checkpoints lack needs a default. Without `same_method`, the tableau, the solver or a
        feature's settings have changed since."""


def _constants(model: Model, numerics: Numerics) -> Constants:
    return Constants(model.viscosity, model.relaxation, model.dimensions * model.epsilon**2, numerics.dissipation)


class Engine:
    """Starts a run, takes its steps, and hands its state to a checkpoint. Collective."""

    def __init__(
        self,
        numerics: Numerics,
        initial: InitialData,
        diagnostics: Mapping[str, Any],
        exact: VectorSource | None,
        start: float,
        comm: Comm,
        cleanup: ExitStack,
    ) -> None:
        problem, self.numerics, self.clock = initial.problem, numerics, Clock(start)
        basis, solves = discretise(problem.grid, numerics, comm, cleanup)
        self.basis, self.domain, self.state, model = basis, basis.domain, State(basis), problem.model
        space = operators_on(basis, _constants(model, numerics))
        self.flow = flow = Flow(problem, numerics, self.state, space, solves, start)
        self._choose_carried()
        basis.fill(self.state.u)
        self._change, self.interrupt = (
            Change(self.state, numerics.noise, model.viscosity),
            Interrupt(alone=comm.size == 1),
        )
        self.steadiness = Steadiness(flow, self._change)
        self._accuracy = Accuracy(flow)
        self._held_sound = HeldSound(flow)
        self._is_automatic = not (numerics.step or numerics.cfl)
        self._repeats = not numerics.step
        """Whether a step that a feature refuses is taken again."""
        self.balance = Balance(self.state, space, solves, flow.equilibrium, lambda time: flow.force(flow.now(time)))
        self.fields = Fields(flow, self.balance)
        self._diagnostics = Diagnostics(flow, self.fields, diagnostics, exact, self.interrupt)
        self._stepping = self.domain.profile.phase("stencils")
        latent_speed = self._start(initial)
        step_size = step_size_for(flow, self._speeds, latent_speed)
        is_projected = bool(model.epsilon) and initial.project and not self._has_theta
        self._launches_sound = is_projected and not initial.prepared
        if initial.prepared and self._has_theta and model.epsilon:
            raise InputError("initial.prepared makes its own theta, but initial.file has one. Remove one of the two.")
        if initial.prepared and is_projected:
            self._prepare(step_size)
        self._use(step_size)

    def _prepare(self, step_size: StepSize) -> None:
        prepare(self.flow, self.balance, step_size.limit(self._speeds), self._speed_scale())
        self._measure()
        self.health.record.speed_bound = max(self.health.record.speed_bound, self.latest["max_speed"])

    def _speed_scale(self) -> float:
        """The flow's, or that which its force could give it."""
        limits = self.flow.limits()
        return max(self._speeds.top, limits.speed, math.sqrt(limits.whole_force * max(self.domain.grid.length)))

    def _start(self, initial: InitialData) -> float:
        """Returns the speed that an unbalanced θ can release."""
        flow, state, basis, domain, model = self.flow, self.state, self.basis, self.domain, self.flow.model
        self._has_theta = has_theta = Loader(flow, self.balance).load(initial)
        given = (part for name in ("u", "theta")[: 1 + has_theta] for part in basis.values(state.tensor(name)))
        scalars = (basis.values(scalar.state())[0] for scalar in state.scalars.values())
        self.origin: Fingerprint | None = Fingerprint.of(domain, itertools.chain(given, scalars), self.numerics.rtol)
        """Of the initial data. None after a restart from a checkpoint that does not tell."""
        for feature in flow.features:
            feature.start(initial.is_stand_in)
        self._measure(brief=True)
        self.flow.assess(self.latest)
        excess = self._balance_moments(has_theta)
        self.complete()
        speed, latent_speed = max(self.latest["max_speed"], self.flow.limits().speed), model.slowness * excess
        is_closed = not any(feature.does_work for feature in flow.features)
        is_fluid = model.epsilon * speed < 0.02 and model.mean_free_path < RAREFIED * domain.grid.narrowest
        has_budget = is_closed and is_fluid and initial.project and not has_theta
        record = Record(speed + latent_speed + math.sqrt(excess), has_budget * self.latest["energy"])
        self.health = Health(flow, record)
        self.health.check_mach(speed)
        if initial.theta is not None and not model.epsilon_is_chosen:
            warn(domain.comm, "initial.theta has no effect on an incompressible flow. For sound, set model.epsilon.")
        may_hold_sound = model.epsilon and (has_theta or not initial.project)
        if may_hold_sound and self._is_automatic:
            self._held_sound.measure(self.balance, has_theta)
        return latent_speed

    def _choose_carried(self) -> None:
        flow, state = self.flow, self.state
        state.carried = ("u", "theta")[: 1 + flow.needs_theta] if flow.space.is_limit else tuple(state.arrays)

    def _balance_moments(self, has_theta: bool) -> float:
        """Set those that are carried and not given. Returns how far a given θ is from balance."""
        state, basis = self.state, self.basis
        if "v" in state.carried:
            self.balance.relax(self.clock.time)
        if "theta" not in state.carried:
            return 0.0
        balanced = self.balance.theta(self.clock.time)
        if has_theta:
            return self.domain.peak(basis.values(state.tensor("theta") - balanced) - state.mean_theta)
        self._set_theta(balanced)
        return 0.0

    def _set_theta(self, without_mean: Tensor) -> None:
        mean = Tensor.of(SCALAR, [self.basis.constant(self.state.mean_theta)])
        self.basis.evaluate(without_mean + mean, self.state.theta)

    def _use(self, step_size: StepSize) -> None:
        self._step_size, tableau = step_size, step_size.tableau
        step_size.warn_of_growth()
        self.flow.numerics = self.numerics = dataclasses.replace(self.numerics, tableau=tableau, is_settled=True)
        if not self.numerics.step:
            self.flow.follow(tableau)
        self._stepper = Stepper(self.flow, tableau)
        self.basis.scratch.release()

    def change_method(self, tableau: Tableau, model: Model, by_axes: bool) -> None:
        """For a run that goes on with the defaults that it began with."""
        if (tableau, model, by_axes) != (self.numerics.tableau, self.flow.model, self.numerics.by_axes):
            self.flow.numerics = self.numerics = dataclasses.replace(self.numerics, by_axes=by_axes)
            self.flow.problem.model, self.flow.space.constants = model, _constants(model, self.numerics)
            carried = self.state.carried
            self._choose_carried()
            if self.state.carried != carried:
                self._balance_moments(self._has_theta)
            self.fields.forget()
            self._use(StepSize(self.flow, tableau, self._step_size.latent_speed))
            self.health.check_mach(self.latest["max_speed"])

    def _measure(self, brief: bool = False) -> None:
        self.fields.seen.clear()
        self.flow.time, clock = self.clock.time, self.clock
        self.latest = self._diagnostics.measure(clock.steps, clock.time, clock.dt, brief, self._adapt)
        self._is_brief = brief

    def _adapt(self, top_speed: float) -> None:
        """Bring the speeds of the step and of the dissipation up to date."""
        crossing, *components = self._diagnostics.rates or [0.0]
        drift, limits = self.flow.drift, self.flow.limits()
        components = [speed + more for speed, more in zip(components, drift, strict=False)]
        crossing += sum(more / h for more, h in zip(drift, self.domain.grid.finest, strict=False))
        self._speeds = Speeds(top_speed + math.hypot(*drift), crossing, components)
        for k, (alpha, axis) in enumerate(zip(self.basis.alphas, self.domain.axes, strict=True)):
            if self.numerics.by_axes:
                alpha.set(max(components[k], limits.components[k]))
            else:
                speed = self.numerics.alpha or max(self._speeds.top, limits.speed)
                alpha.set(speed * (axis.narrowest / axis.spacing))  # so its rate is that of the mean cell

    @functools.cached_property
    def shells(self) -> Shells:
        return Shells(self.state, self.flow.space)

    def plan(self, target: float, until: float) -> None:
        """Choose the next step on the way to `target`, of a run that goes on `until` that time."""
        self._target = target
        self._until = until
        self.flow.survey(self.clock.time, until)
        self.flow.assess(self.latest)
        size = self._step_size
        if self._is_automatic:
            size.for_accuracy = self._accuracy.longest_step
            size.for_sound = self._held_sound.longest_step(self.clock.time, self._horizon(until))
        size.plan(self._speeds, self.clock, target, self._change.longest_step)

    def _horizon(self, until: float) -> float:
        """How long the run will last. Single steps count as lasting at least until the flow has crossed the box."""
        if until < math.inf or not (speed := max(self._speeds.top, self._step_size.latent_speed)):
            return until
        return max(self.clock.time, self.flow.start + max(self.domain.grid.length) / speed)

    def _speeds_on(self, grid: Grid) -> Speeds:
        own, speeds = self.domain.grid, self._speeds
        finer = [coarse / fine for coarse, fine in zip(own.finest, grid.finest, strict=True)]
        rates = [u / h for u, h in zip(speeds.components, own.finest, strict=False)]
        return speeds._replace(crossing=speeds.crossing * float(np.average(finer, weights=rates) if any(rates) else 1))

    def step_on(self, grid: Grid) -> float:
        """The first step that this flow would take on a finer grid. It warns if the user's own is not stable there."""
        speeds = self._speeds_on(grid)
        self.flow.assess(self.latest)
        size = self._step_size.on(grid)
        step = size.limit(speeds)
        if not self._is_automatic:
            self.health.check_step(self.clock.time, step, lambda: size.exceeded(speeds, step))
        return step

    def stable_step_on(self, grid: Grid) -> float:
        """The longest that a finer grid would allow now."""
        self.flow.assess(self.latest)
        return self._step_size.stable_on(grid, self._speeds_on(grid))

    def complete(self) -> None:
        """After a brief step, and before anyone reads `latest`."""
        if self._is_brief:
            self._measure()

    def step(self, until: float, brief: bool = False) -> None:
        """Take the planned step of a run that goes on `until` that time. If `brief`, the diagnostics that no step needs
        wait for `complete`."""
        clock, before, numerics = self.clock, self.latest, self.numerics
        if numerics.step or numerics.cfl:
            self.health.check_step(clock.time, clock.dt, lambda: self._step_size.exceeded(self._speeds, clock.dt))
        watches = numerics.is_implicit or self.steadiness.is_watched
        advises = clock.steps + 1 == _ADVICE_STEP and not (numerics.is_implicit or numerics.step or numerics.cfl)
        is_audible = self._launches_sound and not clock.steps and self.flow.model.epsilon > DEFAULT_EPSILON
        sound = StartSound(self.flow, self.balance) if is_audible else None
        with self._stepping:
            if clock.dt > _SUDDEN * before["dt"] > 0:
                self._forget_short_step()
            if watches or advises:
                self._change.before_step()
            if self._is_automatic:
                self._accuracy.before_step(clock.steps)
            self._take_sound_step()
            self._diagnostics.iterations = self.flow.solves.iterations
            for feature in self.flow.features:
                feature.after_step(clock.time, clock.dt)
            clock.tick()
            self._measure(brief)
            self.health.after_step(before, self.latest, limits := self.flow.limits())
            if watches or advises:
                self._change.after_step(clock.dt, limits, goes_on=watches)
            self._accuracy.after_step(clock.dt, self.latest["enstrophy"], self._speed_scale())
            if self.steadiness.is_watched:
                self.steadiness.after_step(clock.time, clock.dt, until)
        if sound:
            sound.report(clock.time, self._speed_scale())
        if advises and not self.flow.varies:
            self._advise()
        if clock.steps == _LIMIT_ADVICE_STEP:
            self._advise_limit()

    def _forget_short_step(self) -> None:
        """A step takes the last θ as an estimate of its own. But after a much shorter step, θ is mostly an impulse over
        that step's length, such as the one that stops the fluid in an obstacle. So it is found anew."""
        for feature in self.flow.features:
            feature.forget_short_step()
        resolves_sound = self.clock.dt < self.flow.model.slowness * max(self.domain.grid.length)
        if self.flow.needs_theta and not resolves_sound:
            self._set_theta(self.balance.theta(self.clock.time))

    def _take_sound_step(self) -> None:
        """Take it again, shorter, as long as a feature refuses it. If no length will do, that is given up for good."""
        clock, stepper = self.clock, self._stepper
        if can_repeat := self._repeats and any(feature.checks_steps for feature in self.flow.features):
            stepper.save()
        for repeat in itertools.count():
            is_last = not can_repeat or repeat == _MOST_REPEATS or clock.dt < 1e-11 * clock.time
            try:
                if stepper.step(clock.steps, clock.time, clock.dt, clock.next_time, self.latest["max_speed"]):
                    self._step_size.ceiling *= _RECOVERY
                    return
            except NotFiniteError:
                if is_last:
                    raise self.health.blow_up(self.latest, clock.time + clock.dt) from None
            if is_last:
                self._repeats, self._step_size.ceiling = False, math.inf
                self.health.note_unsound_step(clock.time, clock.dt)
                return
            stepper.take_back(clock.time)
            self._step_size.ceiling = _CUT * clock.dt
            self.plan(self._target, self._until)

    def _advise(self) -> None:
        gain = self._step_size.gain_of_implicit_viscosity(self._speeds, self.clock.dt, self._change.longest_step)
        if gain >= 3:
            warn(
                self.domain.comm,
                f'Viscosity limits the step. With scheme.viscosity = "implicit" this run would go '
                f"{f'about {gain:.0f}' if gain < 1000 else 'over 1000'} times faster.",
            )

    def _advise_limit(self) -> None:
        model, scheme = self.flow.model, self.numerics.scheme
        mach = model.epsilon * max(self.latest["max_speed"], self.flow.limits().speed)
        is_idle = 0 < mach < NEGLIGIBLE_MACH and model.relaxation <= INSTANT * self.clock.dt and not self._has_theta
        if is_idle and model.epsilon_is_chosen and scheme.staggered and self.domain.comm.rank == 0:
            logging.getLogger("parlbm").info(
                "model.epsilon = %g is too small to matter so far: ε·max|u| is %.1g. A run that leaves it out steps in "
                "the incompressible limit, with about half the memory and half the time in the stencils.",
                model.epsilon, mach,
            )  # fmt: skip

    @property
    def _parts(self) -> list[Part]:
        own: list[Part] = [self.clock, self.state, self._step_size, self.health, self._change, self._diagnostics]
        own += [self.steadiness, self._accuracy, self._held_sound]
        return [*own, self.flow.solves, self.flow, *self.flow.features]

    def memory(self) -> dict[str, Any]:
        """The numbers that a restart needs."""
        own = {
            "origin": self.origin and dataclasses.asdict(self.origin),
            "gave_up": not (self._repeats or self.numerics.step),
        }
        return own | {key: value for part in self._parts for key, value in part.memory().items()}

    def shares(self) -> dict[str, Share]:
        """And the fields, by component. Which there are depends on the memory."""
        others = {name: share for feature in self.flow.features for name, share in feature.shares().items()}
        return self.basis.shares(self.state.moments | self.flow.solves.arrays()) | others

    def masks(self) -> dict[str, Array]:
        return {name: mask for feature in self.flow.features for name, mask in feature.masks().items()}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """Take `memory` back. The caller then fills the patches of the `shares`, and calls `refresh` with them."""
        for part in self._parts:
            part.restore(memory, same_method)
        self._repeats = not (self.numerics.step or (same_method and memory.get("gave_up")))
        self.clock.detour &= bool(self.flow.follower)
        self.origin = Fingerprint(**memory["origin"]) if memory.get("origin") else None

    def refresh(self, shares: dict[str, Share]) -> None:
        self.basis.take_back(shares, self.state.moments | self.flow.solves.arrays())
        self.flow.move(self.clock.time)
        self.take_changed_velocity()

    def take_changed_velocity(self) -> None:
        self.basis.fill(self.state.u)
        self._measure()
