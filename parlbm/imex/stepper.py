"""The steps of a run: the stage routine, recorded once as a program that calls the solver and the force."""

from typing import Protocol

from parlbm.imex.solves import Solves
from parlbm.imex.stages import Step
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Parameter, Value
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Force(Protocol):
    def record(self, time: Value) -> Tensor:
        """The force at what `time` comes to, whenever the program gets here."""


class Stepper:
    """Advances `state` in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(self, state: State, tableau: Tableau, space: Operators, solves: Solves, force: Force | None) -> None:
        self._state, self._solves = state, solves
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()

        def push(i: int) -> Tensor:
            return force.record(self._time + sum(tableau.explicit[i]) * self._dt) if force else Tensor(space.vector)

        solves.begin_recording(tableau)
        new = Step(state.tensors(self._mean_theta), self._dt, tableau, space, solves.record, push).take()
        results = list(zip(new, state.arrays.values(), strict=True))
        self._run = state.basis.compile(results if space.constants.viscosity else results[:-1])  # or else q stays 0

    def step(self, time: float, dt: float) -> int:
        """Returns the solver's iterations."""
        state = self._state
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        self._solves.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        self._run()
        state.basis.fill(state.u)
        state.basis.set_mean(state.theta[0], state.mean_theta)
        return self._solves.iterations
