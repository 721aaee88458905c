"""The steps of a run: the stage routine, recorded once as a program that calls the solver and the force."""

import functools
from collections.abc import Mapping
from typing import Protocol

from parlbm.features.obstacles.penalty import Penalty, record_penalties
from parlbm.features.scalars.stage import ScalarStep
from parlbm.imex.solves import Solves
from parlbm.imex.stages import Hooks
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.imex.viscous import step_for
from parlbm.kernels.formula import Parameter, Value, current
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Points, points_of
from parlbm.space.tensor import Tensor


class Drive(Protocol):
    """A `time` is what that formula comes to, whenever the program gets here."""

    moves_walls: bool
    """Whether the values on the walls, or on the obstacles, change within a step."""
    penalties: dict[str | None, list[Penalty]]
    """Those of the obstacles, by the scalar's name, and under None for the velocity."""

    def record_force(self, time: Value, points: Points, fields: Mapping[str, Tensor]) -> Tensor: ...

    def record_source(self, name: str, time: Value, points: Points, fields: Mapping[str, Tensor]) -> Tensor: ...

    def move_walls(self, time: float) -> None: ...

    def begin_stage(self, time: float, dt: float) -> None:
        """Before an implicit stage. `dt` is the step for the first of them, and else 0."""


class Stepper:
    """Advances `state` in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(
        self, state: State, tableau: Tableau, space: Operators, solves: Solves, drive: Drive, is_implicit: bool
    ) -> None:
        self._state, self._tableau, self._solves, self._drive = state, tableau, solves, drive
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()
        solves.begin_recording(tableau)
        self._scalars = {}
        for name, scalar in state.scalars.items():
            diffuse = functools.partial(solves.record_diffusion, walls=scalar.closure)
            self._scalars[name] = ScalarStep(
                scalar, self._dt, tableau, diffuse if is_implicit and scalar.diffusivity else None
            )
        resist = self._resist if None in drive.penalties else None
        hooks, is_viscous = (
            Hooks(solves.record, solves.record_diffusion, self._force, self._begin, resist),
            bool(space.constants.viscosity),
        )
        new = step_for(is_implicit and is_viscous)(
            state.tensors(self._mean_theta), self._dt, tableau, space, hooks
        ).take()
        results = list(zip(new, state.arrays.values(), strict=True))[: 3 + is_viscous]  # or else q stays 0
        results += [(step.latest, state.scalars[name].array) for name, step in self._scalars.items()]
        self._run = state.basis.compile(results)

    def _begin(self, i: int) -> None:
        basis, drive, tableau = self._state.basis, self._drive, self._tableau
        if drive.moves_walls:
            time, dt = self._time + sum(tableau.implicit[i]) * self._dt, self._dt * (i == tableau.implicit_stages.start)
            basis.program.call(lambda: drive.begin_stage(current(time), current(dt)))
        for name, step in self._scalars.items():
            step.advance(i)
            if name in drive.penalties:
                record_penalties(basis, drive.penalties[name], step.latest, None, tableau.implicit[i], i, self._dt)

    def _resist(self, i: int, u: Tensor, phi: Tensor) -> None:
        record_penalties(self._state.basis, self._drive.penalties[None], u, phi, self._tableau.implicit[i], i, self._dt)

    def _force(self, i: int, u: Tensor) -> Tensor:
        basis, time = self._state.basis, self._time + sum(self._tableau.explicit[i]) * self._dt
        points, fields = points_of(basis), dict(zip(basis.lattice.velocity, u.parts(), strict=True))
        fields |= {name: step.latest for name, step in self._scalars.items()}
        for name, step in self._scalars.items():
            step.form_explicit_terms(points, u, self._drive.record_source(name, time, points, fields))
        return self._drive.record_force(time, points, fields)

    def step(self, time: float, dt: float, end: float) -> int:
        """`end` is time + dt, as the clock rounds it. Returns the solver's iterations."""
        state = self._state
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        self._solves.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        if self._drive.moves_walls:  # a wall's velocity may have jumped
            self._drive.move_walls(time)
            state.basis.fill(state.u)
        self._run()
        self._drive.move_walls(end)
        state.basis.close(state.q)
        state.basis.fill(state.u)
        state.basis.set_mean(state.theta[0], state.mean_theta)
        return self._solves.iterations
