"""The public face of a run."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, cast

from parlbm import checks
from parlbm.arrays import Array, Box
from parlbm.diagnostics.field_names import added_fields, checked_field, named_columns
from parlbm.errors import InputError, RunError
from parlbm.expressions.python import ScalarSource, VectorSource, as_expression
from parlbm.features.protocol import ProblemChangedError
from parlbm.features.registry import checked_problem
from parlbm.grid.box import Grid
from parlbm.grid.domain import check_capacity
from parlbm.imex import numerics as defaults
from parlbm.imex.numerics import Numerics
from parlbm.imex.tableau import Tableau
from parlbm.initial.data import InitialData
from parlbm.model import DEFAULT_EPSILON, Model
from parlbm.parallel import failure, lifetime
from parlbm.parallel.runtime import MPI, Comm, check_launcher
from parlbm.simulation.disturbance import DisturbanceTest
from parlbm.simulation.engine import Engine

Callback = Callable[["Simulation"], object]


@dataclass(frozen=True)
class _Scheduled:
    function: Callback
    every: float | None
    steps: int | None
    at_end: bool


class Simulation:
    """A flow in a box. Every method is collective: call it on all ranks of `comm`, in the same order.

    The initial flow is one of `velocity`, `vorticity` and `file`; with none, the fluid is at rest. `velocity`,
    `vorticity` and `theta` are functions of (x, y), numbers, or (ny, nx) arrays over the whole box; `force` and
    `exact` likewise, with functions of (x, y, t). A vector is a pair of these, or a function that returns a pair.
    In 3D, functions also take z, after y; arrays are (nz, ny, nx); and vectors, the vorticity too, are triples.
    A force or a source also gets the fields that its further parameters name.
    The other arguments are the case file's keys: `solver` is solver.method, and `start` is time.start. `features` are
    the tables of any that the script has added, as docs/extending.md shows.
    """

    def __init__(
        self,
        grid: Grid,
        model: Model | None = None,
        velocity: VectorSource | None = None,
        *,
        vorticity: ScalarSource | VectorSource | None = None,
        file: str | PathLike[str] | None = None,
        theta: ScalarSource | None = None,
        project: bool = True,
        prepared: bool = False,
        force: VectorSource | None = None,
        exact: VectorSource | None = None,
        boundaries: Mapping[str, Any] | None = None,
        scalars: Mapping[str, Mapping[str, Any]] | None = None,
        obstacles: Mapping[str, Mapping[str, Any]] | None = None,
        random_start: Mapping[str, Any] | None = None,
        random_force: Mapping[str, Any] | None = None,
        bulk: Mapping[str, float] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
        space: str | None = None,
        time: str | Tableau | Mapping[str, Any] = defaults.DEFAULT_TIME,
        alpha: float | str | None = None,
        dissipation: float | None = None,
        dealias: float | str | None = None,
        viscosity: str = "explicit",
        step: float | None = None,
        cfl: float | None = None,
        max_step: float | None = None,
        steady: float | None = None,
        steady_change: float | None = None,
        start: float = 0.0,
        solver: str = defaults.DEFAULT_SOLVER,
        rtol: float = defaults.DEFAULT_RTOL,
        comm: Comm | None = None,
        **features: Any,
    ) -> None:
        check_launcher()
        failure.guard_script()
        self.model = (model or Model()).in_dimensions(grid.dimensions)
        features.update(
            boundaries=boundaries,
            scalars=scalars,
            obstacles=obstacles,
            force=force,
            random_force=random_force,
            bulk=bulk,
        )
        self.problem = problem = checked_problem(grid, self.model, features)
        """For parlbm's own output. Not part of the public interface."""
        self._added = added_fields(problem)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        initial = InitialData(problem, velocity, vorticity, file, theta, project, random_start, prepared)
        numerics = Numerics.checked(
            problem.traits, space, time, alpha, dissipation, step, cfl, solver, rtol, max_step, dealias, viscosity,
            steady, steady_change,
        )  # fmt: skip
        self.grid = problem.grid = problem.grid.for_scheme(numerics.scheme.difference)
        self._start = checks.non_negative("time.start", start)
        self._columns = named_columns(diagnostics)
        self._callbacks: list[_Scheduled] = []
        self._stopping = self._in_step = self._is_busy = False
        self.should_stop: Callable[[], bool] = lambda: False
        """Asked now and then during long work between two steps. Not part of the public interface."""
        self.finished = False
        """Whether the last `run` reached its end time."""
        self._cleanup = contextlib.ExitStack()
        needed = numerics.bytes_per_cell(grid.dimensions, problem.model.epsilon) + 64 * len(problem.initial)
        check_capacity(grid, self.comm, needed)
        self._exact = exact
        self._initial = initial
        """It is kept until the first step, since a resumed run may have to be built anew."""
        self._build(numerics)

    def _build(self, numerics: Numerics) -> None:
        self._engine: Engine | None = None
        while self._engine is None:
            self._cleanup.close()
            self._cleanup = lifetime.register(self, self.comm)
            with contextlib.suppress(ProblemChangedError):
                self._engine = Engine(
                    numerics, self._initial, self._columns, self._exact, self._start, self.comm, self._cleanup
                )
        self.grid = self.problem.grid
        self._numerics = self._engine.numerics

    @property
    def engine(self) -> Engine:
        """The parts inside, for parlbm's own output and studies. Not part of the public interface."""
        if self._engine is None:
            raise RunError("This simulation is closed.")
        if self._is_busy:
            raise RunError(
                "A force, a source or a wall cannot read the simulation, which is in the middle of a step. Name the "
                "fields that it needs as further parameters, as in force=lambda x, y, t, u1, u2: (-u1, -u2)."
            )
        if self._in_step:
            raise RunError("A step failed or was interrupted, so the state is lost. Start again, or from a checkpoint.")
        return self._engine

    def keep_defaults(self, tableau: object = None, epsilon: object = None, alpha: object = None) -> None:
        """Take these for a tableau, an ε and an α that the user left out, if they can be defaults. A resumed run so
        goes on as it began. Not part of the public interface."""
        tableaux = {one.name: one for one in defaults.DEFAULT_TABLEAUX if self._numerics.is_default}
        is_small = isinstance(epsilon, int | float) and 0 <= epsilon <= DEFAULT_EPSILON
        kept, by_axes = cast(float, epsilon) if is_small else self.problem.model.epsilon, self._numerics.by_axes
        if self._numerics.alpha_is_default and alpha in (defaults.AXES_RULE, defaults.SPEED_RULE):
            by_axes = alpha == defaults.AXES_RULE and self._numerics.scheme.staggered
        self.engine.change_method(
            tableaux.get(str(tableau), self.tableau), self.model.with_default_epsilon(kept), by_axes
        )
        self._numerics = self.engine.numerics

    def keep_feature_defaults(self, stored: Mapping[str, Any]) -> list[str]:
        """Likewise for the features, from the `stored` tables of a run. Returns the names of the tables that this
        changes. Not part of the public interface."""
        changed = [own.table for own in self.problem.settings if own.keep_defaults(stored.get(own.table, {}))]
        if changed:
            self._build(self._numerics)
        return changed

    @property
    def time(self) -> float:
        return self.engine.clock.time

    @property
    def steps(self) -> int:
        """Steps taken so far."""
        return self.engine.clock.steps

    @property
    def diagnostics(self) -> dict[str, float]:
        """The latest row of diagnostics.csv, without `wall_seconds`. The same on every rank, and not collective."""
        return dict(self.engine.latest)

    @property
    def is_steady(self) -> bool:
        """Whether the flow has settled as far as `steady_change` or `steady` asks."""
        return self.engine.steadiness.is_steady

    @property
    def tableau(self) -> Tableau:
        return self._numerics.tableau

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The tables of the equivalent case file, other than the initial flow and the force."""
        tables = self._numerics.tables(self.grid, self.problem.model, self._start)
        tables |= {name: tables.get(name, {}) | table for name, table in self.problem.tables().items()}
        columns = {name: as_expression(name, source).text for name, source in self._columns.items()}
        return tables | ({"diagnostics": columns} if columns else {})

    @property
    def patch(self) -> Box:
        """The slices of a whole field that this rank owns."""
        return self.engine.domain.slices

    def coordinates(self, name: str | None = None) -> tuple[Array, ...]:
        """x, y and in 3D z on this rank's patch, shaped to broadcast: the nodes, or the named field's own points."""
        engine, name = self.engine, checked_field("field", name or "theta", self.grid.dimensions, self._added)
        return engine.domain.points(engine.fields.offset(name)).coordinates

    def local(self, name: str, *, raw: bool = False) -> Array:
        """A copy of this rank's patch of a field, at the nodes; or with `raw`, as the scheme holds it."""
        fields, clock, name = (
            self.engine.fields,
            self.engine.clock,
            checked_field("field", name, self.grid.dimensions, self._added),
        )
        return (fields.raw if raw else fields.at_nodes)(name, clock.time, clock.dt)

    def gather(self, name: str, *, raw: bool = False) -> Array | None:
        """The whole field, of `grid.shape`, on rank 0; None elsewhere."""
        return self.engine.domain.gather(self.local(name, raw=raw))

    def add_callback(
        self, function: Callback, *, every: float | None = None, steps: int | None = None, at_end: bool = False
    ) -> None:
        """Call `function(simulation)` at each multiple of the time `every`, after every `steps` steps, or `at_end`
        of each `run`. With none of the three, after every step. The steps land exactly on the times."""
        every = checks.optional_positive("every", every)
        steps = checks.whole("steps", steps, 1) if steps is not None else None if every or at_end else 1
        self._callbacks.append(_Scheduled(function, every, steps, at_end))

    def remove_callback(self, function: Callback) -> None:
        self._callbacks = [callback for callback in self._callbacks if callback.function != function]

    def step(self) -> None:
        """Take one step. Ctrl-C waits for its end."""
        with self.engine.interrupt:
            self._advance(math.inf)

    def run(self, until: float) -> bool:
        """Step to the time `until`. Returns True on getting there or to a `steady` flow, and False
        if `stop` was called first.

        Ctrl-C waits for the end of the step and its callbacks, so that another `run` can go on from there.
        """
        if checks.real("until", until) < self.time and not math.isclose(until, self.time):
            raise InputError(f"Cannot run until t = {until:g}: the simulation is already at t = {self.time:g}.")
        self._stopping = False
        self.finished = False
        engine = self.engine
        with engine.interrupt:
            self._test_stability(until)
            while (
                short := until - self.time > 1e-13 * until and not engine.steadiness.is_steady
            ) and not self._stopping:
                self._advance(float(until))
            self.finished = finished = not short
            engine.complete()
            self._call([callback for callback in self._callbacks if callback.at_end])
            if finished and self.steps:
                engine.health.check_resolution(engine.latest)
                if engine.steadiness.is_watched and not engine.steadiness.is_steady:
                    engine.health.warn_if_unsettled(self.time)
            if self.comm.allreduce(engine.interrupt.presses):
                engine.interrupt.deliver()
        return finished

    def stop(self) -> None:
        """From a callback: make `run` return after this step."""
        self._stopping = True

    def _advance(self, until: float) -> None:
        engine = self.engine
        clock = engine.clock
        due = [(c, clock.next_multiple(c.every) if c.every else math.inf) for c in self._callbacks]
        soonest = min((time for _, time in due), default=math.inf)
        with failure.guarding_exit():  # the force and the exact solution are the user's code too
            self._is_busy = True
            try:
                engine.plan(soonest if soonest + max(clock.tolerance, 1e-13 * soonest) < until else until, until)
                self._in_step = True
                engine.step(until, brief=until < math.inf and not any(c.steps == 1 for c in self._callbacks))
            finally:
                self._is_busy = False
        self._in_step = False
        if not self._initial.is_stand_in:
            self._initial = InitialData(self.problem, project=False)
        reached = clock.time + clock.tolerance
        called = [c for c, time in due if time <= reached or (c.steps and clock.steps % c.steps == 0)]
        if called or engine.interrupt.agreed:
            engine.complete()
        self._call(called)
        if not (self._stopping or engine.interrupt.agreed):
            self._test_stability(until)
        if engine.interrupt.agreed:
            engine.interrupt.deliver()

    def _test_stability(self, until: float) -> None:
        """If the flow has just settled."""
        engine = self.engine
        if engine.steadiness.awaits_test:
            with failure.guarding_exit():
                self._in_step = True
                DisturbanceTest(engine, until, self.should_stop).run()
                self._in_step = False

    def _call(self, callbacks: list[_Scheduled]) -> None:
        with failure.guarding_exit():
            for callback in callbacks:
                callback.function(self)

    def close(self) -> None:
        """Free the fields and destroy the PETSc objects. Also happens on leaving a `with` block."""
        self._cleanup.close()
        self._engine, self._callbacks = None, []

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: object) -> None:
        if isinstance(error, SystemExit):
            failure.guard_exit(error)
        # An exception may be on this rank alone, where a collective clean-up would hang. It is then left to `lifetime`.
        if kind is None or self.comm.size == 1:
            self.close()
