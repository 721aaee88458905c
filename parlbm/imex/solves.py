"""The two ways to solve (σ − Δ)x = source: by a Helmholtz solver on the grid, and by a division of Fourier modes."""

from typing import Any, Protocol

from parlbm.arrays import Array
from parlbm.helmholtz.operator import Solver
from parlbm.imex.guess import GuessingSolver
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.lattice import SCALAR
from parlbm.space.modes import Modes
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor


class Solves(Protocol):
    """Every method is collective."""

    def once(self, source: Tensor, sigma: float) -> Array:
        """The mean-free solution now, component by component."""

    def begin_recording(self, tableau: Tableau) -> None:
        """Forget any earlier steps."""

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        """The solution whenever the program gets here, up to a constant."""

    def begin_step(self, time: float) -> None: ...

    @property
    def iterations(self) -> int:
        """Since the step began."""

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: dict[str, Any], same_method: bool) -> None: ...

    def arrays(self) -> dict[str, Array]: ...


class GridSolves:
    def __init__(self, basis: Stencils, solver: Solver) -> None:
        self._basis, self._solver = basis, solver

    def once(self, source: Tensor, sigma: float) -> Array:
        basis, solution = self._basis, self._basis.zeros(len(source.kind))
        for x, b in zip(solution, basis.evaluate(source), strict=True):
            basis.set_mean(b, 0.0)
            self._solver.solve(x, b, sigma)
            basis.set_mean(x, 0.0)
        return solution

    def begin_recording(self, tableau: Tableau) -> None:
        self._guessing = GuessingSolver(self._basis.domain, self._solver, tableau)

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        basis, solver = self._basis, self._guessing
        given, phi = basis.hold(source), basis.field(1, solver.solutions[stage][None], filled=True)
        basis.program.call(lambda: solver.solve(stage, given.array[0], current(sigma)), reads=[given], writes=[phi])
        return Tensor.of(SCALAR, phi.components())

    def begin_step(self, time: float) -> None:
        self._guessing.begin_step(time)

    @property
    def iterations(self) -> int:
        return self._guessing.iterations

    def memory(self) -> dict[str, Any]:
        return {"guess_times": self._guessing.times}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._guessing.times = memory["guess_times"] if same_method else []

    def arrays(self) -> dict[str, Array]:
        """The earlier solutions. Without them a restart would agree only to the solver's tolerance."""
        return {f"guesses/{name}": field for name, field in self._guessing.fields().items()}


class Divisions:
    """They are exact, and so need no memory of earlier steps."""

    iterations = 0

    def __init__(self, basis: Modes) -> None:
        self._basis = basis

    def once(self, source: Tensor, sigma: float) -> Array:
        return self._basis.evaluate(self._basis.invert(source, sigma))

    def begin_recording(self, tableau: Tableau) -> None:
        pass

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        return self._basis.invert(source, sigma)

    def begin_step(self, time: float) -> None:
        pass

    def memory(self) -> dict[str, Any]:
        return {}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        pass

    def arrays(self) -> dict[str, Array]:
        return {}
