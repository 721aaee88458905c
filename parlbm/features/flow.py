"""A run as its features see it, and what they come to together."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.constancy import stays
from parlbm.expressions.expression import Expression
from parlbm.expressions.following import Follower
from parlbm.expressions.means import NarrowInputs
from parlbm.features.protocol import Feature, Instant, Limits, Problem
from parlbm.geometry.solid import Solid
from parlbm.imex.numerics import Numerics
from parlbm.imex.solves import Solves
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current, total
from parlbm.model import Model
from parlbm.space.operators import Operators
from parlbm.space.pointwise import pointwise_on
from parlbm.space.tensor import Tensor


class Flow:
    """The state with its operators, its solver and its features. Collective."""

    def __init__(
        self, problem: Problem, numerics: Numerics, state: State, space: Operators, solves: Solves, start: float
    ) -> None:
        self.problem, self.numerics, self.start = problem, numerics, start
        self.state, self.basis, self.domain, self.space, self.solves = (
            state,
            state.basis,
            state.basis.domain,
            space,
            solves,
        )
        self.solid: Solid | None = None
        self.is_crossed = False
        """Set by features: where there is no fluid, and whether any passes through a side."""
        self.displacement: Callable[[], float] | None = None
        """Set by a feature whose bodies may enter other solids: the volume that they add to the box in unit time."""
        self.needs_theta = numerics.is_implicit
        """Whether θ must be carried in the limit too, since a stage reads it or only a step can tell it."""
        self.eddy_diffusion: Callable[[Instant, Tensor], Tensor] | None = None
        """Set by a feature: from a scalar's gradient, the flux against it that unresolved eddies add."""
        self.extra_viscosity: Callable[[], Array] | None = None
        """Likewise: what is added to ν at the nodes, of a viscosity that does not vanish on a surface."""
        self.surplus: Value = 0.0
        """And the constant viscosity that an implicit stage adds to ν."""
        self.time = start
        """That of the state."""
        self.follower: Follower | None = None
        self.ahead = Limits()
        """The largest limits in the follower's window."""
        fields = [*self.basis.lattice.velocity, *problem.initial]
        self.narrow = NarrowInputs(self.domain, start, fields, is_step_fixed=bool(numerics.step))
        self.forces: list[Expression] = []
        """Set by a feature: the components of the user's force, if there is one."""
        self.features: list[Feature] = []
        for settings in problem.settings:
            self.features += settings.build(self)
        self.features.sort(key=lambda feature: feature.acts_last)
        self.drift = np.max([(0.0, 0.0, 0.0), *(feature.drift for feature in self.features)], axis=0).tolist()
        self._timed = [(f.subject, given) for f in self.features for given in f.inputs if given.expression.uses_time]
        self.varies = bool(self._timed)
        """Whether any input depends on time."""

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def fluid_share(self) -> float:
        return self.solid.fluid_share if self.solid else 1.0

    def part_of_mean(self, values: Array) -> float:
        """What this patch adds to the mean over the fluid, from values at the nodes. Not collective."""
        if not self.solid:
            return self.domain.part_of_mean(values)
        if self.domain.grid.is_stretched:
            return self.domain.part_of_mean(np.where(self.solid.nodes, 0.0, values)) / self.fluid_share
        return float(values.sum(where=~self.solid.nodes)) / (self.domain.grid.size * self.fluid_share)

    def now(self, time: Value) -> Instant:
        """The state as it stands whenever the program runs."""
        return Instant(self.state.named(), lambda: self.inside(time), pointwise_on(self.basis))

    def given_force(self, at: Instant) -> Tensor:
        return sum(filter(None, (feature.force(at) for feature in self.features)), Tensor(self.space.vector))

    def force(self, at: Instant) -> Tensor:
        """As the scheme applies it."""
        force = self.given_force(at)
        for feature in self.features:
            force = feature.adjust_force(force, at)
        return force

    def stress(self, at: Instant) -> Tensor:
        return sum(filter(None, (feature.stress(at) for feature in self.features)), Tensor(self.space.stress))

    def equilibrium(self, time: Value) -> Tensor:
        """What V relaxes to in the state."""
        return self.space.equilibrium(self.state.tensor("u")) - self.stress(self.now(time))

    def uniform_force(self) -> Array | None:
        """The whole force, if it is constant, uniform and along periodic axes, as in a measurement of permeability."""
        forces = [feature.uniform_force() for feature in self.features]
        force = np.zeros(len(self.space.vector)) if None in forces else np.array(forces).sum(axis=0)
        return force if force.any() and not np.dot(np.abs(force), self.domain.grid.bounded) else None

    def source(self, at: Instant, name: str) -> Value:
        return total(feature.source(at, name) for feature in self.features)  # type: ignore[no-any-return]

    def limits(self) -> Limits:
        limits = Limits.largest(feature.limits() for feature in self.features)
        return limits._replace(whole_force=max(limits.force, limits.whole_force))

    def peak(self, values: Iterable[float]) -> float:
        """The largest on any rank. What is not finite is reported when a step meets it."""
        return self.domain.max([max(filter(math.isfinite, values), default=0.0)])[0]

    def inside(self, time: Value) -> float:
        """The time at which to evaluate the inputs: on a jump, that of the step's own side."""
        return self.follower.inside(current(time)) if self.follower else current(time)

    def move(self, time: Value) -> None:
        if self.varies:
            for feature in self.features:
                feature.move(self.inside(time))

    def assess(self, row: Mapping[str, float]) -> None:
        for feature in self.features:
            feature.assess(row)

    def follow(self, tableau: Tableau) -> None:
        """Look ahead from now on, so that steps of this tableau can resolve what changes."""
        if self.varies:
            subjects, inputs = zip(*self._timed, strict=True)
            self.follower = Follower(self.domain, " or ".join(dict.fromkeys(subjects)), inputs, tableau, self.start)

    def survey(self, time: float, until: float) -> None:
        """Look for inputs that become narrow, in a run that goes on `until` that time."""
        if self.narrow.look_ahead(time, until) and self.follower:
            self.follower.renew_signals()

    def look_ahead(self, time: float, step: float, target: float) -> None:
        """The arguments are those of `Follower.look_ahead`."""
        if self.follower and self.follower.look_ahead(time, step, target):
            found = []
            for t in (end := self.follower.window.end, (time + end) / 2, time):
                self.move(t)
                found += [Limits.largest([feature.limits_at(self.inside(t))]) for feature in self.features]
            self.ahead = Limits(*self.domain.max(np.nan_to_num(found, posinf=0.0).max(axis=0)))

    def stays(self, time: float, until: float, step: float, tolerance: float) -> bool:
        """Whether every input stays within that share of its values at `time`, up to `until`, if the steps are so
        long."""
        return all(stays(self.domain, given, time, until, step, tolerance) for _, given in self._timed)

    def memory(self) -> dict[str, Any]:
        return self.narrow.memory() | {
            "peaks_ahead": self.ahead,
            "window": dataclasses.asdict(self.follower.window) if self.follower else None,
        }

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.narrow.restore(memory, same_method)
        if self.follower:
            self.follower.renew_signals()
        if self.follower and same_method and memory.get("window"):
            self.ahead = Limits(*memory["peaks_ahead"])
            self.follower.restore(memory["window"])
