"""Initial guesses for the Helmholtz solves.

A stage's solution is extrapolated in time from the same stage of earlier steps, because different stages differ by
O(Δt). The error of that extrapolation is nearly the same from one solve to the next, so the last one is added.
"""

import math

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.helmholtz.operator import Solver
from parlbm.imex.tableau import Tableau
from parlbm.kernels.algebra import combine

DEPTH = 3
"""Steps remembered. Each costs a field per stage."""


class GuessingSolver:
    """Solves for each stage in turn. The array that it returns lasts until the step ends."""

    def __init__(self, domain: Domain, solver: Solver, tableau: Tableau) -> None:
        self._solver, self._stages = solver, tableau.implicit_stages
        self._sizes = [sum(row) for row in tableau.implicit]  # Φ^i is about this multiple of θ
        self._solutions = {i: [domain.scalar() for _ in range(DEPTH if solver.iterative else 1)] for i in self._stages}
        self._error = domain.scalar()
        self.times: list[float] = []
        """Of the steps remembered, newest first."""
        self._weights: list[float] = []

    def begin_step(self, time: float) -> None:
        if not self._solver.iterative:
            return
        times = self.times
        if len(set(times)) == len(times):
            self._weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
        if len(set(times)) < len(times) or sum(map(abs, self._weights)) > 4**DEPTH:
            times, self._weights = times[:1], [1.0]  # after a jump in Δt, a polynomial would only amplify noise
        if len(times) < DEPTH:  # the last step's error was that of a lower degree
            self._error.fill(0)
        self.times = [time, *times][:DEPTH]

    def solve(self, i: int, source: Array, sigma: float) -> tuple[Array, int]:
        """The solution for stage `i`, and the iterations."""
        solutions = self._solutions[i]
        if not self._solver.iterative:
            return solutions[0], self._solver.solve(solutions[0], source, sigma)
        extrapolated, x = solutions[-1], self._error
        previous = self._sizes[i - 1 if i > self._stages.start else -1]
        carried = self._sizes[i] / previous if abs(previous) > 0.1 * abs(self._sizes[i]) else 0.0
        combine(extrapolated, zip(self._weights, solutions, strict=False))
        combine(x, [(carried, x), (1.0, extrapolated)])
        iterations = self._solver.solve(x, source, sigma)
        combine(extrapolated, [(1.0, x), (-1.0, extrapolated)])
        self._solutions[i], self._error = [x, *solutions[:-1]], extrapolated
        return x, iterations

    def fields(self) -> dict[str, Array]:
        """All that the next guesses depend on, besides `times`."""
        ages = range(len(self.times))
        remembered = {f"{i}_{age}": solutions[age] for i, solutions in self._solutions.items() for age in ages}
        return remembered | ({"error": self._error} if self.times else {})
