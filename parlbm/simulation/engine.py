"""The parts of a simulation, put together: start, one step, and all that a restart needs."""

import dataclasses
import math
from contextlib import ExitStack
from typing import Any

from parlbm.arrays import Array
from parlbm.errors import NotFiniteError
from parlbm.grid.box import Grid
from parlbm.grid.domain import Domain
from parlbm.helmholtz.fourier import FourierSolver, faster_cells
from parlbm.helmholtz.krylov import KrylovSolver
from parlbm.helmholtz.operator import Laplacian, Solver
from parlbm.imex.balance import Balance
from parlbm.imex.state import State
from parlbm.imex.stepper import Stepper
from parlbm.model import Model
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm
from parlbm.parallel.signals import Interrupt
from parlbm.simulation.clock import Clock
from parlbm.simulation.diagnostics import Diagnostics
from parlbm.simulation.fields import Fields
from parlbm.simulation.fingerprint import Fingerprint
from parlbm.simulation.forcing import BodyForce
from parlbm.simulation.health import Health, Record
from parlbm.simulation.initial import InitialData, load_flow
from parlbm.simulation.numerics import Numerics
from parlbm.simulation.sampling import VectorSource
from parlbm.simulation.step_size import StepSize
from parlbm.space.collocated import Collocated
from parlbm.space.staggered import Staggered


class Engine:
    """Every method is collective."""

    def __init__(
        self,
        grid: Grid,
        model: Model,
        numerics: Numerics,
        initial: InitialData,
        force: VectorSource | None,
        exact: VectorSource | None,
        start: float,
        comm: Comm,
        cleanup: ExitStack,
    ) -> None:
        scheme = numerics.scheme
        self._model, self._numerics = model, numerics
        self.domain = domain = Domain(grid, scheme.ghost, comm, cleanup)
        self.space = Staggered(domain, scheme, numerics.dissipation) if scheme.staggered else Collocated(domain, scheme)
        self.state, self.clock = State(domain), Clock(start)
        solver = self._make_solver()
        balance = Balance(model, self.space, solver)
        self._force = None if force is None else BodyForce(domain, numerics, force, start)
        self.interrupt = Interrupt(alone=comm.size == 1)
        self._diagnostics = Diagnostics(self.space, exact, start, self.interrupt)
        self._step_size = StepSize(domain, model, numerics, self._force)
        self._stepping = domain.profile.phase("stencils")
        self.fields = Fields(self.state, model, self.space, balance, self._force)
        self._start(initial, balance)
        self._stepper = Stepper(self.state, model, numerics.tableau, self.space, solver, self._force)

    def _make_solver(self) -> Solver:
        domain, grid = self.domain, self.domain.grid
        laplacian = Laplacian(self._numerics.scheme.second, grid.cells, grid.length)
        if self._numerics.solver == "multigrid":
            return KrylovSolver(domain, laplacian, self._numerics.rtol)
        if (faster := tuple(faster_cells(n) or n for n in grid.cells)) != grid.cells:
            warn(
                domain.comm,
                f"grid.cells = {list(grid.cells)} has a large prime factor, so its FFT is several times slower than "
                f"that of {list(faster)}. The multigrid solver is nearly as fast on any size.",
            )
        return FourierSolver(domain, laplacian)

    def _start(self, initial: InitialData, balance: Balance) -> None:
        state, domain, epsilon = self.state, self.domain, self._model.epsilon
        has_theta = load_flow(initial, state, self.space, balance, self.clock.time)
        given = [*state.u, state.theta] if has_theta else [*state.u]
        self.origin: Fingerprint | None = Fingerprint.of(domain, given, self._numerics.rtol)
        """Of the initial data. None after a restart from a checkpoint that does not tell."""
        self._measure(iterations=0)
        balance.relax(state)
        balanced = balance.theta(state, self._force(0, self.clock.time) if self._force else None)
        excess = domain.peak(domain.interior(state.theta - state.mean_theta - balanced)) if has_theta else 0.0
        if not has_theta:
            state.theta[...] = balanced
        self._step_size.latent_speed = math.sqrt(2) * epsilon * excess
        speed = self.latest["max_speed"]
        has_budget = not self._force and not has_theta and initial.project and epsilon * speed < 0.02
        record = Record(speed + self._step_size.latent_speed + math.sqrt(excess), has_budget * self.latest["energy"])
        self.health = Health(self.space, self._model, self._numerics, record)
        self.health.check_mach(speed)
        if initial.theta is not None and epsilon and not (self._numerics.step or self._numerics.cfl):
            crossing = math.sqrt(2) * epsilon * min(domain.grid.spacing)
            warn(
                domain.comm,
                "initial.theta launches sound, which the automatic step damps and does not follow. To resolve it, set "
                f"time.step to about {crossing:.2g}, the time in which sound crosses a cell.",
            )
        self._step_size.limit(speed)  # a tableau with no stable step is refused here

    def _measure(self, iterations: int) -> None:
        clock = self.clock
        flow = self._diagnostics.measure(self.state.u, clock.time)
        self.latest = {"step": clock.steps, "time": clock.time, "dt": clock.dt, **flow, "iterations": iterations}
        self.space.alpha = self._numerics.alpha or flow["max_speed"]

    def plan(self, target: float) -> None:
        """Choose the next step on the way to `target`."""
        self._step_size.plan(self.latest["max_speed"], self.clock, target)

    def step(self) -> None:
        """Take the planned step."""
        clock, before, numerics = self.clock, self.latest, self._numerics
        if numerics.step or numerics.cfl:
            self.health.check_step(clock, lambda: self._step_size.exceeded(before["max_speed"], clock.dt))
        with self._stepping:
            try:
                iterations = self._stepper.step(clock.time, clock.dt)
            except NotFiniteError:
                raise self.health.blow_up(before, clock.time + clock.dt, self._force is not None) from None
            clock.tick()
            self._measure(iterations)
            if self._force:
                self._force.after_step(before["time"])
            self.health.after_step(before, self.latest, self.state.u, self._force.peak if self._force else 0.0)

    def memory(self) -> dict[str, Any]:
        """The numbers that the next step depends on."""
        return {
            "clock": dataclasses.asdict(self.clock),
            "health": dataclasses.asdict(self.health.record),
            "iterations": self.latest["iterations"],
            "mean_theta": self.state.mean_theta,
            "anchor_speed": self._step_size.anchor,
            "latent_speed": self._step_size.latent_speed,
            **(self._force.memory() if self._force else {}),
            "origin": self.origin and dataclasses.asdict(self.origin),
            "guess_times": self._stepper.solver.times,
        }

    def guesses(self) -> dict[str, Array]:
        """The earlier Helmholtz solutions. Without them a restart would agree only to the solver's tolerance."""
        return {f"guesses/{name}": field for name, field in self._stepper.solver.fields().items()}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """Take `memory` back. The caller then fills the moments and `guesses()`, and calls `refresh`."""
        self.clock, self.health.record = Clock(**memory["clock"]), Record(**memory["health"])
        self.latest["iterations"], self.state.mean_theta = memory["iterations"], memory["mean_theta"]
        self._step_size.anchor, self._step_size.latent_speed = memory["anchor_speed"], memory["latent_speed"]
        if self._force:
            self._force.restore(memory, same_method)
        self.clock.detour &= bool(self._force and self._force.follower)
        self.origin = Fingerprint(**memory["origin"]) if memory.get("origin") else None
        self._stepper.solver.times = memory["guess_times"] if same_method else []

    def refresh(self) -> None:
        """After the interiors were filled from outside."""
        for field in (self.state.u, self.state.v, self.state.q, *self.guesses().values()):
            self.domain.exchange(field)
        self._measure(int(self.latest["iterations"]))
