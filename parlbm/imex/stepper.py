"""Steps on the grid: the stage routine, recorded once, with the Helmholtz solver and the force called in between."""

from typing import Any, Protocol

from parlbm.arrays import Array
from parlbm.helmholtz.operator import Solver
from parlbm.imex.guess import GuessingSolver
from parlbm.imex.stages import Step
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Parameter, Value, current
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.tensor import Tensor


class Force(Protocol):
    varies: bool

    def __call__(self, time: float) -> Array:
        """Its samples, in an array that lasts until the next call."""

    def tensor(self, time: float) -> Tensor: ...


class Stepper:
    """Advances `state` in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(self, state: State, tableau: Tableau, space: Operators, solver: Solver, force: Force | None) -> None:
        self._basis = basis = state.basis
        self._state, self._tableau, self._force = state, tableau, force
        self._steady_force = force.tensor(0.0) if force and not force.varies else Tensor(space.vector)
        self._solver = GuessingSolver(basis.domain, solver, tableau)
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()
        new = Step(state.tensors(self._mean_theta), self._dt, tableau, space, self._solve, self._push).take()
        results = list(zip(new, state.arrays.values(), strict=True))
        self._run = basis.compile(results if space.constants.viscosity else results[:-1])  # or else q stays 0

    def step(self, time: float, dt: float) -> int:
        """Returns the solver's iterations."""
        state, basis = self._state, self._basis
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        self._solver.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        self._run()
        basis.fill_ghosts(state.u)
        basis.set_mean(state.theta[0], state.mean_theta)
        return self._solver.iterations

    def _solve(self, i: int, source: Tensor, sigma: Value) -> Tensor:
        basis, solver = self._basis, self._solver
        given, phi = basis.hold(source), basis.field(1, solver.solutions[i][None], filled=True)
        basis.program.call(lambda: solver.solve(i, given.array[0], current(sigma)), reads=[given], writes=[phi])
        return Tensor.of(SCALAR, phi.components())

    def _push(self, i: int) -> Tensor:
        force, time = self._force, self._time + sum(self._tableau.explicit[i]) * self._dt
        if force and force.varies:
            return self._basis.resampled(self._basis.lattice.kind("u"), lambda: force(current(time)))
        return self._steady_force

    def memory(self) -> dict[str, Any]:
        return {"guess_times": self._solver.times}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._solver.times = memory["guess_times"] if same_method else []

    def arrays(self) -> dict[str, Array]:
        """The earlier Helmholtz solutions. Without them a restart would agree only to the solver's tolerance."""
        return {f"guesses/{name}": field for name, field in self._solver.fields().items()}
