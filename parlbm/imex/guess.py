"""Initial guesses for the Helmholtz solves.

A stage's solution is extrapolated in time from the same stage of earlier steps, because different stages differ by
O(Δt). The error of that extrapolation is nearly the same from one solve to the next, so the last one is added.
"""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.helmholtz.operator import Solver
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Operand, Parameter, total
from parlbm.kernels.loop import Listing, Loop

DEPTH = 3
"""Steps remembered: each stage's last solution, and its changes before that."""
CENTRE = 1 / 3
"""A step's time, for guesses, is this far into it: a stage averages θ around there."""
_PRECISION = {2: np.float64, 3: np.float32}
"""Of the changes. Δ magnifies their rounding like the square of the cells along an axis, which in 3D are few enough."""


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
        self._error, *changes = (
            domain.layout.zeros(domain.comm.rank, dtype=_PRECISION[domain.grid.dimensions])
            for _ in range(1 + len(stages) * (DEPTH - 1))
        )
        self._changes = {i: changes[n :: len(stages)] for n, i in enumerate(stages)}
        self._weights, self._last = [Parameter() for _ in range(DEPTH)], Operand(domain.scalar())
        sizes = [sum(row) for row in tableau.implicit]  # Φ^i is about this multiple of θ
        self._loops = {}
        for i in stages:
            previous = sizes[i - 1 if i > stages.start else -1]
            carried = sizes[i] / previous if abs(previous) > 0.1 * abs(sizes[i]) else 0.0
            x, *earlier, error = (Operand(array) for array in (self.solutions[i], *self._changes[i], self._error))
            foreseen, last = total(w * change for w, change in zip(self._weights[1:], earlier, strict=True)), self._last
            before = Listing([(x, self._weights[0] * x + (foreseen + carried * error)), (last, self._weights[0] * x)])
            after = Listing([(error, x - last - foreseen), (earlier[-1], x - last)])
            self._loops[i] = Loop(x.array.shape, before), Loop(x.array.shape, after), earlier
            if i == stages.start:
                theta = (self._weights[0] * x + foreseen) / (sizes[i] or 1.0)
                self._foresee = Loop(x.array.shape, Listing([(last, theta)]))

    def begin_step(self, time: float) -> None:
        self.iterations = 0
        if not self._solver.iterative:
            return
        times = self._weigh(time)
        if len(times) < DEPTH:  # the last step's error was that of a lower degree
            self._error.fill(0)
        self.times = [time, *times][:DEPTH]

    def foresee(self, theta: Array, time: float) -> bool:
        """Guess θ from the first stage of a step with this time, which in the limit solves for just that. False if
        there is no step to go by."""
        if self.times:
            self._weigh(time)
            self._foresee(self._stand_ins(min(self.solutions), theta))
        return bool(self.times)

    def _stand_ins(self, i: int, last: Array) -> dict[Operand, Array]:
        """For a stage's loops: its changes in their present order, and the array that serves as `_last`."""
        return dict(zip(self._loops[i][-1], self._changes[i], strict=True)) | {self._last: last}

    def _weigh(self, time: float) -> list[float]:
        """Set the weights that extrapolate to this time. Returns the times that they use."""
        times, weights = self.times, [math.inf]
        if len(set(times)) == len(times):
            weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
        if sum(map(abs, weights)) > 4**DEPTH:
            times, weights = times[:1], [1.0]  # after a jump in Δt, a polynomial would only amplify noise
        for age, parameter in enumerate(self._weights):  # that of the last solution, and then of each change
            parameter.set(-sum(weights[age:]) if age else float(bool(times)))
        return times

    def solve(self, i: int, x: Array, source: Array, sigma: float, spare: Array) -> None:
        with self._solving:
            if not self._solver.iterative:
                self._solver.solve(x, source, sigma)
                return
            (guess, note, _), changes, arrays = self._loops[i], self._changes[i], self._stand_ins(i, spare)
            guess(arrays)
            self.iterations += self._solver.solve(x, source, sigma)
            note(arrays)
            changes.insert(0, changes.pop())  # the newest has taken the place of the oldest

    def fields(self) -> dict[str, Array]:
        """All that the next guesses depend on, besides `times`."""
        if not self.times:
            return {}
        ages = {i: [x, *self._changes[i]][: len(self.times)] for i, x in self.solutions.items()}
        return {f"{i}_{age}": x for i, each in ages.items() for age, x in enumerate(each)} | {"error": self._error}
