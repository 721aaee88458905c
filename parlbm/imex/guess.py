"""Initial guesses for the Helmholtz solves.

A stage's solution is extrapolated in time from the same stage of earlier steps, because different stages differ by
O(Δt). The error of that extrapolation is nearly the same from one solve to the next, so the last one is added.
"""

import math

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.helmholtz.operator import Solver
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Operand, Parameter, total
from parlbm.kernels.loop import Listing, Loop

DEPTH = 3
"""Steps remembered. Each costs a field per stage."""


class GuessingSolver:
    """Solves for each stage in turn, into that stage's array in `solutions`. A direct solver needs none."""

    def __init__(self, domain: Domain, solver: Solver, tableau: Tableau) -> None:
        self._solver, stages = solver, tableau.implicit_stages
        self.solutions = {i: domain.scalar() for i in stages} if solver.iterative else {}
        self.times: list[float] = []
        """Of the steps remembered, newest first."""
        self.iterations, self._solving = 0, domain.profile.phase("helmholtz")
        if not solver.iterative:
            return
        self._older = {i: [domain.scalar() for _ in range(DEPTH - 1)] for i in stages}
        self._error, self._weights = domain.scalar(), [Parameter() for _ in range(DEPTH)]
        sizes = [sum(row) for row in tableau.implicit]  # Φ^i is about this multiple of θ
        self._loops = {}
        for i in stages:
            previous = sizes[i - 1 if i > stages.start else -1]
            carried = sizes[i] / previous if abs(previous) > 0.1 * abs(sizes[i]) else 0.0
            x, *older, error = (Operand(array) for array in (self.solutions[i], *self._older[i], self._error))
            extrapolated = total(w * solution for w, solution in zip(self._weights, (x, *older), strict=True))
            before = Listing([(x, extrapolated + carried * error), (error, extrapolated), (older[-1], x)])
            self._loops[i] = Loop(x.array.shape, before), Loop(x.array.shape, Listing([(error, x - error)])), older

    def begin_step(self, time: float) -> None:
        self.iterations = 0
        if not self._solver.iterative:
            return
        times, weights = self.times, [math.inf]
        if len(set(times)) == len(times):
            weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
        if sum(map(abs, weights)) > 4**DEPTH:
            times, weights = times[:1], [1.0]  # after a jump in Δt, a polynomial would only amplify noise
        if len(times) < DEPTH:  # the last step's error was that of a lower degree
            self._error.fill(0)
        for parameter, weight in zip(self._weights, weights + [0.0] * DEPTH, strict=False):
            parameter.set(weight)
        self.times = [time, *times][:DEPTH]

    def solve(self, i: int, x: Array, source: Array, sigma: float) -> None:
        with self._solving:
            if not self._solver.iterative:
                self._solver.solve(x, source, sigma)
                return
            (guess, note_error, operands), older = self._loops[i], self._older[i]
            guess(dict(zip(operands, older, strict=True)))
            older.insert(0, older.pop())  # the last solution has taken the place of the oldest
            self.iterations += self._solver.solve(x, source, sigma)
            note_error()

    def fields(self) -> dict[str, Array]:
        """All that the next guesses depend on, besides `times`."""
        if not self.times:
            return {}
        ages = {i: [x, *self._older[i]][: len(self.times)] for i, x in self.solutions.items()}
        return {f"{i}_{age}": x for i, each in ages.items() for age, x in enumerate(each)} | {"error": self._error}
