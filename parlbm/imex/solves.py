"""The two ways to solve (σ − Δ)x = source: by a Helmholtz solver on the grid, and by a division of Fourier modes."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.extension import Extension
from parlbm.grid.sides import Closure, ghost_weights
from parlbm.grid.transfer import Reach
from parlbm.helmholtz.operator import Laplacian, Solver
from parlbm.imex.guess import GuessingSolver
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.lattice import SCALAR, Indices
from parlbm.space.modes import Modes
from parlbm.space.schemes import Scheme
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor


class Solves(Protocol):
    """The Helmholtz solves of a run, and what they remember from step to step. Collective."""

    def record_inverse(self, source: Tensor, sigma: Value, theta_at: Value | None = None) -> Tensor:
        """Outside a step: the mean-free solution, component by component. One that is no scalar vanishes on the walls
        instead. If it is θ at some time, `theta_at` lets the last steps give a guess."""

    def begin_recording(self, tableau: Tableau) -> None:
        """Forget any earlier steps."""

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        """The solution whenever the program gets here, up to a constant."""

    def record_diffusion(self, source: Tensor, mu: Value, walls: Closure | None = None) -> Tensor:
        """Likewise for (1 − μΔ)δ = source. δ is a velocity at walls that do not move, or a scalar with `walls`."""

    def begin_step(self, time: float, tightening: float) -> None:
        """`tightening` is the share of θ's right-hand side that moves the fluid, to which the tolerance applies."""

    @property
    def iterations(self) -> int:
        """Since the step began."""

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: dict[str, Any], same_method: bool) -> None: ...

    def arrays(self) -> dict[str, Array]: ...


def _laplacian(domain: Domain, scheme: Scheme, indices: Indices, walls: Closure | None = None) -> Laplacian:
    walls = walls or domain.closure(indices)
    if len(indices) == 2:  # a stream function vanishes on the walls
        walls = tuple(ends and (ends[0]._replace(odd=True), ends[1]._replace(odd=True)) for ends in walls)
    return Laplacian(scheme.second, domain.axes, walls)


def steepness(domain: Domain, scheme: Scheme, walls: Closure | None = None) -> float:
    """How many times faster viscosity damps the shortest wave beside a wall than in a periodic box of the
    narrowest cells; or diffusion, for a scalar with `walls`."""
    if not any(domain.grid.bounded):
        return 1.0
    periodic = Laplacian.of_a_box(scheme.second, domain.grid.finest)
    return max(
        0.0 if domain.grid.is_stretched else 1.0,
        *(
            _laplacian(domain, scheme, (axis,), walls).largest / periodic.largest
            for axis in range(domain.grid.dimensions)
        ),
    )


class GridSolves:
    """The Helmholtz solves on the grid, with a solver for each Laplacian that the sides make."""

    def __init__(self, basis: Stencils, make_solver: Callable[[Laplacian], Solver]) -> None:
        self._basis, self._make_solver = basis, functools.cache(make_solver)
        self._solver(())

    def _solver(self, indices: Indices, walls: Closure | None = None) -> tuple[Solver, bool]:
        """For θ, a component of the velocity, or a stream function; and whether it leaves a constant open."""
        laplacian = _laplacian(self._basis.domain, self._basis.scheme, indices, walls)
        return self._make_solver(laplacian), laplacian.is_singular

    def record_inverse(self, source: Tensor, sigma: Value, theta_at: Value | None = None) -> Tensor:
        basis, solvers = self._basis, [*map(self._solver, source.kind)]
        given, solution = basis.hold(source), basis.field(source.kind)

        def solve() -> None:
            for x, b, (solver, is_singular) in zip(solution.array, given.array, solvers, strict=True):
                if theta_at is None or not self._guessing.foresee(x, current(theta_at)):
                    x.fill(0)
                if is_singular:
                    basis.set_mean(b, 0.0)
                solver.solve(x, b, current(sigma))
                if is_singular:
                    basis.set_mean(x, 0.0)

        basis.program.call(solve, [given], [given, solution])
        return Tensor.of(source.kind, solution.components())

    def begin_recording(self, tableau: Tableau) -> None:
        self._guessing = GuessingSolver(self._basis.domain, self._solver(())[0], tableau)

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        basis, solver = self._basis, self._guessing
        kept = solver.solutions[stage][None] if solver.solutions else None
        given, phi = basis.hold(source), basis.field(SCALAR, kept, filled=True)
        spare = phi if kept is None else basis.field(SCALAR)
        basis.program.call(
            lambda: solver.solve(stage, phi.array[0], given.array[0], current(sigma), spare.array[0]),
            [given],
            [phi, spare, solver],
        )
        return Tensor.of(SCALAR, phi.components())

    def record_diffusion(self, source: Tensor, mu: Value, walls: Closure | None = None) -> Tensor:
        vented = {(axis,) for axis, _ in self._basis.domain.vents}
        if walls or not vented:
            return self._record_diffusion(source, mu, walls)
        parts = (
            self._record_diffusion_across(part, mu) if part.kind[0] in vented else self._record_diffusion(part, mu)
            for part in source.parts()
        )
        return Tensor.of(source.kind, (part.entries[0] for part in parts))

    def _record_diffusion_across(self, source: Tensor, mu: Value) -> Tensor:
        """For the component that crosses a side with a pressure. It has unknowns on that side, which the solvers lack.

        So it is averaged to the nodes, solved for there, and averaged back. What the two averages lose is of the
        scheme's order, and is damped like the shortest wave. That is stable, and leaves steady flows as they are.
        """
        basis, domain = self._basis, self._basis.domain
        ((axis,),) = source.kind
        walls = tuple(
            ends and (ends[0]._replace(on_faces=False), ends[1]._replace(on_faces=False))
            for ends in domain.closure((axis,))
        )
        shortest = 1 / (1 + mu * _laplacian(domain, basis.scheme, (), walls).largest)

        def edges(reaches: tuple[Reach, ...]) -> Extension:
            depth = len(basis.scheme.average)
            rule = {(axis, side): (end, ghost_weights(end, depth)) for side, end in enumerate(walls[axis] or ())}
            return Extension(domain.layout, domain.comm.rank, [rule])

        (source,) = basis.store(source)
        (at_nodes,) = basis.store(Tensor.of(SCALAR, [basis.average(source.at(axis), (axis,), axis)]))
        smooth = basis.store_with(self._record_diffusion(at_nodes, mu, walls) - shortest * at_nodes, edges)
        return Tensor.of(source.kind, [basis.average(smooth.at(), (), axis)]) + shortest * source

    def _record_diffusion(self, source: Tensor, mu: Value, walls: Closure | None = None) -> Tensor:
        basis, guessing, solvers = self._basis, self._guessing, [self._solver(at, walls) for at in source.kind]
        given, change, solving = (
            basis.hold(source / mu),
            basis.field(source.kind),
            basis.domain.profile.phase("helmholtz"),
        )

        def solve() -> None:
            with solving:
                for x, b, (solver, is_singular) in zip(change.array, given.array, solvers, strict=True):
                    x.fill(0)
                    guessing.iterations += solver.solve(x, b, 1 / current(mu))
                    if is_singular:
                        basis.set_mean(x, current(mu) * basis.mean(b))

        basis.program.call(solve, [given], [change, guessing])
        return Tensor.of(source.kind, change.components())

    def solve(self, x: Array, b: Array, sigma: float) -> None:
        """One more solve for θ within a step, with no guess. `iterations` counts only each stage's own."""
        with self._basis.domain.profile.phase("helmholtz"):
            x.fill(0)
            self._solver(())[0].solve(x, b, sigma)

    def begin_step(self, time: float, tightening: float) -> None:
        self._solver(())[0].tightening = tightening
        self._guessing.begin_step(time)

    @property
    def iterations(self) -> int:
        return self._guessing.iterations

    def memory(self) -> dict[str, Any]:
        return {"change_times": self._guessing.times, "tightening": self._solver(())[0].tightening}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """The guesses of an older checkpoint, which kept whole solutions, are dropped."""
        self._guessing.times = memory.get("change_times", []) if same_method else []
        self._solver(())[0].tightening = memory.get("tightening", 1.0)  # for the pressure, until the next step

    def arrays(self) -> dict[str, Array]:
        """The earlier solutions. Without them a restart would agree only to the solver's tolerance."""
        return {f"guesses/{name}": field for name, field in self._guessing.fields().items()}


class SpectralSolves:
    """The Helmholtz solves in Fourier space, each a division."""

    iterations = 0

    def __init__(self, basis: Modes) -> None:
        self._basis = basis

    def record_inverse(self, source: Tensor, sigma: Value, theta_at: Value | None = None) -> Tensor:
        return self._basis.invert(source, sigma)

    def begin_recording(self, tableau: Tableau) -> None:
        pass

    def record(self, stage: int, source: Tensor, sigma: Value) -> Tensor:
        return self._basis.invert(source, sigma)

    def record_diffusion(self, source: Tensor, mu: Value, walls: Closure | None = None) -> Tensor:
        return self._basis.diffuse(source, mu)

    def begin_step(self, time: float, tightening: float) -> None:
        pass

    def memory(self) -> dict[str, Any]:
        return {}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        pass

    def arrays(self) -> dict[str, Array]:
        return {}
