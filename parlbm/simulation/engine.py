"""The parts of a simulation, put together: the start, one step, and a restart."""

import dataclasses
import functools
import itertools
import math
from contextlib import ExitStack
from typing import Any, Protocol

from parlbm.diagnostics.change import Change
from parlbm.diagnostics.diagnostics import Diagnostics
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.health import Health, Record
from parlbm.diagnostics.shells import Shells
from parlbm.errors import InputError, NotFiniteError
from parlbm.expressions.sampling import VectorSource
from parlbm.features.flow import Drivers
from parlbm.features.problem import Problem
from parlbm.features.scalars.field import Carried
from parlbm.features.scalars.overshoot import Overshoot
from parlbm.grid.domain import Share
from parlbm.grid.sides import FREE_SLIP
from parlbm.imex.balance import Balance
from parlbm.imex.discretisation import discretise
from parlbm.imex.linearised import INSTANT
from parlbm.imex.numerics import DEFAULT_TABLEAUX, Numerics
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.initial.fingerprint import Fingerprint
from parlbm.initial.loading import InitialData, Loader
from parlbm.model import Model
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm
from parlbm.parallel.signals import Interrupt
from parlbm.simulation.clock import Clock
from parlbm.simulation.step_size import StepSize
from parlbm.simulation.stepper import Stepper
from parlbm.space.operators import Constants
from parlbm.space.upwind import operators_on

_ADVICE_STEP = 200
"""By then a start has died down, and a run that is shorter needs no advice."""


class Part(Protocol):
    """Anything that the next step depends on. It hands over its own numbers, under keys that no other part uses."""

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """A key that older checkpoints lack needs a default. Without `same_method`, the tableau, the solver or the
        force has changed since."""


class Engine:
    """Every method is collective."""

    def __init__(
        self,
        problem: Problem,
        model: Model,
        numerics: Numerics,
        initial: InitialData,
        force: VectorSource | None,
        exact: VectorSource | None,
        start: float,
        comm: Comm,
        cleanup: ExitStack,
    ) -> None:
        self._model, self.numerics, self.clock = model, numerics, Clock(start)
        basis, self._solves = discretise(problem.grid, numerics, comm, cleanup)
        self.basis, self.domain, d = basis, basis.domain, problem.grid.dimensions
        constants = Constants(model.viscosity, model.relaxation, d * model.epsilon**2, numerics.dissipation)
        self._space, self.state = space, state = operators_on(basis, constants), State(basis)
        for name, scalar in problem.scalars.items():
            state.scalars[name] = Carried(basis, space, scalar.diffusivity, scalar.values, problem.boundaries.crossed)
        balance = Balance(state, space, self._solves)
        self._drivers = Drivers(state, space, problem, force, start)
        self.solids, self._openings = self._drivers.surroundings.solids, self._drivers.surroundings.openings
        basis.fill(state.u)
        self._change, self.interrupt = Change(state), Interrupt(alone=comm.size == 1)
        self.fields = Fields(state, model, space, balance, self._drivers)
        self._diagnostics = Diagnostics(state, space, self.fields, self._drivers, problem, exact, start, self.interrupt)
        self._stepping = self.domain.profile.phase("stencils")
        latent_speed = self._start(initial, balance)
        self._overshoot = Overshoot(state, problem.scalars, self._drivers.surroundings)
        speed, rivals = self.latest["max_speed"], [numerics.tableau] if numerics.is_settled else DEFAULT_TABLEAUX
        sizes = [StepSize(state, model, numerics, tableau, self._drivers, latent_speed) for tableau in rivals]
        first = sizes[0].limit(speed)  # a tableau with no stable step is refused here
        # With central differences, the first wins wherever V and q relax at once. That spares an analysis.
        is_clear = not numerics.scheme.upwind and model.relaxation <= INSTANT * first
        self._use(sizes[0] if is_clear else max(sizes, key=lambda size: size.limit(speed)))

    def _start(self, initial: InitialData, balance: Balance) -> float:
        """Returns the speed that an unbalanced θ can release."""
        state, basis, domain, model, time = self.state, self.basis, self.domain, self._model, self.clock.time
        has_theta = Loader(state, self._space, balance, self._openings).load(initial, time)
        given = (part for name in ("u", "theta")[: 1 + has_theta] for part in basis.values(state.tensor(name)))
        scalars = (basis.values(scalar.state())[0] for scalar in state.scalars.values())
        self.origin: Fingerprint | None = Fingerprint.of(domain, itertools.chain(given, scalars), self.numerics.rtol)
        """Of the initial data. None after a restart from a checkpoint that does not tell."""
        if self._drivers.feedback:
            self._drivers.feedback.start(time, checks=not initial.is_stand_in)
        self._measure(brief=True)
        self._drivers.assess(self.latest)
        balance.relax()
        balanced = balance.theta(self._drivers.force(time))
        excess = domain.peak(basis.values(state.tensor("theta") - balanced) - state.mean_theta) if has_theta else 0.0
        if not has_theta:
            basis.evaluate(balanced, state.theta)
        self.complete()
        speed, latent_speed = max(self.latest["max_speed"], self._drivers.speed), model.slowness * excess
        is_smooth = all(kind == FREE_SLIP for kinds in domain.grid.sides for kind in kinds or ())
        is_closed = is_smooth and not (self._drivers.has_force or self.solids)
        has_budget = is_closed and not has_theta and initial.project and model.epsilon * speed < 0.02
        record = Record(speed + latent_speed + math.sqrt(excess), has_budget * self.latest["energy"])
        self.health = Health(state, self._space, model, self.numerics, record, self.solids)
        self.health.check_mach(speed)
        if initial.theta is not None and model.epsilon and not (self.numerics.step or self.numerics.cfl):
            warn(
                domain.comm,
                "initial.theta launches sound, which the automatic step damps and does not follow. To resolve it, set "
                f"time.step to about {model.slowness * min(domain.grid.spacing):.2g}, the time in which sound crosses "
                "a cell.",
            )
        return latent_speed

    def _use(self, step_size: StepSize) -> None:
        self._step_size, tableau = step_size, step_size.tableau
        step_size.warn_of_growth()
        self.numerics = dataclasses.replace(self.numerics, tableau=tableau, is_settled=True)
        if not self.numerics.step:
            self._drivers.follow(tableau)
        self._stepper = Stepper(self.state, tableau, self._space, self._solves, self._drivers, step_size.is_implicit)

    def change_tableau(self, tableau: Tableau) -> None:
        if tableau != self.numerics.tableau:
            self._use(
                StepSize(self.state, self._model, self.numerics, tableau, self._drivers, self._step_size.latent_speed)
            )

    def _measure(self, brief: bool = False) -> None:
        self.latest, self._is_brief = (
            self._diagnostics.measure(self.clock.steps, self.clock.time, self.clock.dt, brief),
            brief,
        )
        self.basis.alpha.set(self.numerics.alpha or max(self.latest["max_speed"], self._drivers.speed))

    @functools.cached_property
    def shells(self) -> Shells:
        return Shells(self.state, self._space)

    def plan(self, target: float) -> None:
        """Choose the next step on the way to `target`."""
        self._drivers.assess(self.latest)
        self._step_size.plan(self.latest["max_speed"], self.clock, target, self._change.longest_step)

    def complete(self) -> None:
        """After a brief step, and before anyone reads `latest`."""
        if self._is_brief:
            self._measure()

    def step(self, brief: bool = False) -> None:
        """Take the planned step. If `brief`, the diagnostics that no step needs wait for `complete`."""
        clock, before, numerics, drivers = self.clock, self.latest, self.numerics, self._drivers
        if numerics.step or numerics.cfl:
            self.health.check_step(
                clock.time, clock.dt, lambda: self._step_size.exceeded(before["max_speed"], clock.dt)
            )
        watches = numerics.is_implicit or numerics.steady is not None
        advises = clock.steps + 1 == _ADVICE_STEP and not (numerics.is_implicit or numerics.step or numerics.cfl)
        with self._stepping:
            if watches or advises:
                self._change.before_step()
            if drivers.stirring:
                drivers.stirring.draw(clock.steps, clock.dt)
            self._diagnostics.before_step()
            try:
                iterations = self._stepper.step(clock.time, clock.dt, clock.next_time)
            except NotFiniteError:
                raise self.health.blow_up(before, clock.time + clock.dt, drivers.has_force) from None
            clock.tick()
            drivers.after_step(before["time"])
            self._diagnostics.after_step(clock.dt, iterations)
            self._measure(brief)
            push = drivers.push + (drivers.stirring.size if drivers.stirring else 0.0)
            self.health.after_step(before, self.latest, push, drivers.speed)
            self._overshoot.after_step(self.latest)
            if watches or advises:
                stray = 1e-6 * math.sqrt(push * max(self.domain.grid.length))  # the solver's error, in a fluid at rest
                self._change.after_step(clock.dt, max(drivers.speed, stray), goes_on=watches)
        if advises and not drivers.vary:
            self._advise()

    def _advise(self) -> None:
        gain = self._step_size.gain_of_implicit_viscosity(
            self.latest["max_speed"], self.clock.dt, self._change.longest_step
        )
        if gain >= 3:
            warn(
                self.domain.comm,
                f'Viscosity limits the step. With scheme.viscosity = "implicit" this run would go about '
                f"{gain:.0f} times faster.",
            )

    @property
    def is_driven_in_time(self) -> bool:
        return self._drivers.vary

    @property
    def is_steady(self) -> bool:
        """A fluid that is still waiting for a force or a wall to start, or to get up to speed, is not."""
        least = self.numerics.steady or 0.0
        return self._change.rate < least and (self._change.peak_rate >= least or not self._drivers.vary)

    @property
    def _parts(self) -> list[Part]:
        return [
            self.clock,
            self.state,
            self._step_size,
            self._solves,
            self.health,
            self._overshoot,
            self._drivers,
            self._change,
            self._diagnostics,
        ]

    def memory(self) -> dict[str, Any]:
        """The numbers that a restart needs."""
        own = {
            "origin": self.origin and dataclasses.asdict(self.origin),
            "masks": self.solids and self.solids.checksum(),
        }
        return own | {key: value for part in self._parts for key, value in part.memory().items()}

    def shares(self) -> dict[str, Share]:
        """And the fields, by component. Which there are depends on the memory."""
        outflows = self._openings.shares() if self._openings else {}
        return self.basis.shares(self.state.moments | self._solves.arrays()) | outflows

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """Take `memory` back. The caller then fills the patches of the `shares`, and calls `refresh` with them."""
        if self.solids and self.solids.checksum() != memory.get("masks"):
            raise InputError("Cannot resume: an obstacle's picture is not the one that the run began with.")
        for part in self._parts:
            part.restore(memory, same_method)
        self.clock.detour &= bool(self._drivers.follower)
        self.origin = Fingerprint(**memory["origin"]) if memory.get("origin") else None

    def refresh(self, shares: dict[str, Share]) -> None:
        self.basis.take_back(shares, self.state.moments | self._solves.arrays())
        self._drivers.move_walls(self.clock.time)
        self.basis.fill(self.state.u)
        self._measure()
