"""What drives a flow, put together: forces, sources and the surroundings; and following those in time."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from parlbm.expressions import sampling
from parlbm.expressions.following import Follower
from parlbm.expressions.terms import Dependent
from parlbm.features.boundaries.feature import Surroundings
from parlbm.features.forcing.body_force import BodyForce
from parlbm.features.forcing.feedback import Feedback
from parlbm.features.problem import Problem
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Points, points_of
from parlbm.space.random_field import Stirring
from parlbm.space.tensor import Tensor


class Drivers:
    """Every method is collective."""

    def __init__(
        self, state: State, space: Operators, problem: Problem, force: sampling.VectorSource | None, start: float
    ) -> None:
        self._state, self._basis, self._domain, self._start = state, state.basis, state.basis.domain, start
        basis, known, self._kind = state.basis, list(state.named()), space.vector
        self.surroundings = around = Surroundings(state, problem, current(space.constants.viscosity), start)
        free, terms = [] if force is None else sampling.inputs(basis, "force", "forcing.f", force), {}
        for n, given in enumerate(free):
            if (term := Dependent(basis, given.key, given.source, (n,), known)).names:
                free[n], terms[known[n]] = given._replace(source=0.0), term
        self._force = BodyForce(basis, free, start) if len(terms) < len(free) else None
        self._is_plain = not terms and not problem.random_force
        for name, scalar in problem.scalars.items():
            if scalar.source is not None:
                terms[name] = Dependent(basis, f"scalars.{name}.source", scalar.source, (), known)
        self.feedback = Feedback(state, space, terms) if terms else None
        self.stirring = Stirring(basis, problem.random_force) if problem.random_force else None
        self.has_force = bool(free or self.stirring)
        self.moves_walls, self.penalties = around.varies or around.has_outflow, around.penalties
        named = {"the force": self._force, "a force or a source": self.feedback, "a value on a side": around}
        self._varying = {name: driver for name, driver in named.items() if driver and driver.varies}
        self.vary = bool(self._varying)
        self.follower: Follower | None = None
        self._push, self.speed = self._peaks([self._sizes(start)])
        """The largest component of the force that uses no field, and the sides' top speed, in the last step."""
        self._steady_push = self._peaks([(self._force.steady_size(), 0.0)])[0] if self._force else 0.0
        self._fed, self.rate = 0.0, 0.0
        """The same for the other components, and the feedback's rate, at the start of the step."""
        self.ahead = [0.0, 0.0, 0.0]
        """The push, the speed and the rate in the follower's window."""
        self._met: list[tuple[float, float]] = []

    @property
    def push(self) -> float:
        return max(self._push, self._fed)

    def follow(self, tableau: Tableau) -> None:
        """Look ahead from now on, so that steps of this tableau can resolve what changes."""
        if inputs := [given for driver in self._varying.values() for given in driver.inputs]:
            self.follower = Follower(self._domain, " or ".join(self._varying), inputs, tableau, self._start)

    def _inside(self, time: Value) -> float:
        return self.follower.inside(current(time)) if self.follower else current(time)

    def uniform_force(self) -> list[float] | None:
        """The force at the start, if it is the same everywhere and owes nothing to the flow or to chance."""
        is_timed = self._force and any(getattr(given.source, "uses_time", False) for given in self._force.inputs)
        return self._force.uniform() if self._force and self._is_plain and not is_timed else None

    def force(self, time: float) -> Tensor:
        """On the state as it is now, without the random force."""
        free = self._force.tensor(self._inside(time)) if self._force else Tensor(self._kind)
        return free + self._fed_back(time, points_of(self._basis), self._state.named())

    def record_force(self, time: Value, points: Points, fields: Mapping[str, Tensor], in_step: bool = True) -> Tensor:
        """Outside a step, it leaves out the random force."""
        total, force = self._fed_back(time, points, fields), self._force
        if self.stirring and in_step:
            total += self.stirring.tensor()
        if not (force and force.varies):
            return total + force.tensor(self._start) if force else total

        def sample() -> Any:
            values = force.at(self._inside(time))
            self._met += [(force.size(), 0.0)] if in_step else []
            return values

        return total + self._basis.resampled(self._kind, sample, "the force")

    def _entry(self, name: str, time: Value, points: Points, fields: Mapping[str, Tensor]) -> Value:
        term = self.feedback and self.feedback.terms.get(name)
        return term.entry(points, fields, lambda: self._inside(time)) if term else 0.0

    def _fed_back(self, time: Value, points: Points, fields: Mapping[str, Tensor]) -> Tensor:
        entries = [self._entry(name, time, points, fields) for name in self._basis.lattice.velocity]
        return Tensor.of(self._kind, entries) if any(entries) else Tensor(self._kind)

    def record_source(self, name: str, time: Value, points: Points, fields: Mapping[str, Tensor]) -> Tensor:
        return Tensor.of(SCALAR, [self._entry(name, time, points, fields)])

    def move_walls(self, time: float) -> None:
        self.surroundings.move(self._inside(time))

    def begin_stage(self, time: float, dt: float) -> None:
        self.move_walls(time)
        self._met += [(0.0, self.surroundings.top_speed())] if self.surroundings.varies else []
        self.surroundings.let_out(dt)

    def _sizes(self, time: float) -> tuple[float, float]:
        if self._force:
            self._force.at(self._inside(time))
        self.move_walls(time)
        return self._force.size() if self._force else 0.0, self.surroundings.top_speed()

    def _peaks(self, sizes: list[tuple[float, float]]) -> list[float]:
        """A force that is not finite is reported when a step meets it."""
        return self._domain.max([max(filter(math.isfinite, each), default=0.0) for each in zip(*sizes, strict=True)])

    def assess(self, latest: Mapping[str, float]) -> None:
        """Before a step is planned from the state that has these diagnostics."""
        if self._force:
            self._force.forget()
        if self.feedback:
            self.feedback.look(latest)
            self._fed, self.rate = self.feedback.assess(self._inside(latest["time"]))

    def look_ahead(self, time: float, step: float, target: float) -> None:
        """The arguments are those of `Follower.look_ahead`."""
        if self.follower and self.follower.look_ahead(time, step, target):
            times = (end := self.follower.window.end, (time + end) / 2, time)
            push, speed = self._peaks([self._sizes(t) for t in times])
            fed = (
                [self.feedback.assess(self._inside(t)) for t in times]
                if self.feedback and self.feedback.varies
                else [(0.0, 0.0)]
            )
            self.ahead = [max(push, *(force for force, _ in fed)), speed, max(rate for _, rate in fed)]

    def after_step(self, began: float) -> None:
        if not self._met:
            return
        (push, speed), self._met = self._peaks(self._met), []
        self._push = push if self._force and self._force.varies else self._push
        self.speed = speed if self.surroundings.varies else self.speed
        if self.follower and self._push > self._steady_push:
            self.follower.check_peak(began, self._push)

    def memory(self) -> dict[str, Any]:
        window = dataclasses.asdict(self.follower.window) if self.follower else None
        return {"force_peak": self._push, "wall_speed": self.speed, "peaks_ahead": self.ahead, "window": window}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self._force and self._force.varies:
            self._push = memory.get("force_peak", 0.0)
        if self.surroundings.varies:
            self.speed = memory.get("wall_speed", 0.0)
        if self.follower and same_method and memory.get("window"):
            self.ahead = memory["peaks_ahead"]
            self.follower.restore(memory["window"])
