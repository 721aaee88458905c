"""The steps of a run: the stage routine, recorded once as a program that calls the solver and the force."""

import functools
from typing import Protocol

from parlbm.imex.solves import Solves
from parlbm.imex.stages import Hooks
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.imex.viscous import step_for
from parlbm.kernels.formula import Parameter, Value
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Drive(Protocol):
    moves_walls: bool

    def record_force(self, time: Value) -> Tensor:
        """The force at what `time` comes to, whenever the program gets here."""

    def move_walls(self, time: Value) -> None: ...


class Stepper:
    """Advances `state` in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(
        self, state: State, tableau: Tableau, space: Operators, solves: Solves, drive: Drive, is_implicit: bool
    ) -> None:
        self._state, self._solves, self._drive = state, solves, drive
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()

        def move_walls(i: int) -> None:
            if drive.moves_walls:
                state.basis.program.call(
                    functools.partial(drive.move_walls, self._time + sum(tableau.implicit[i]) * self._dt)
                )

        def force(i: int) -> Tensor:
            return drive.record_force(self._time + sum(tableau.explicit[i]) * self._dt)

        solves.begin_recording(tableau)
        hooks = Hooks(solves.record, solves.record_diffusion, force, move_walls)
        new = step_for(is_implicit)(state.tensors(self._mean_theta), self._dt, tableau, space, hooks).take()
        results = list(zip(new, state.arrays.values(), strict=True))
        self._run = state.basis.compile(results if space.constants.viscosity else results[:-1])  # or else q stays 0

    def step(self, time: float, dt: float) -> int:
        """Returns the solver's iterations."""
        state = self._state
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        self._solves.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        if self._drive.moves_walls:  # a wall's velocity may have jumped
            self._drive.move_walls(time)
            state.basis.fill(state.u)
        self._run()
        state.basis.close(state.q)
        state.basis.fill(state.u)
        state.basis.set_mean(state.theta[0], state.mean_theta)
        return self._solves.iterations
