"""The default KSP: Richardson iteration on the V-cycle, in place on the fields with their ghost cells.

PETSc's own takes five more vectors, and passes over them for as long as the V-cycle takes. Here one loop hands the
residual to the cycle, and the cycle's last sweep adds to the solution.
"""

import math
from typing import Any

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.helmholtz.ksp import ITERATING, CycleView, KSPSolver, is_unknown, mean_weight
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Operand, Parameter, current, square
from parlbm.kernels.loop import Listing, Loop
from parlbm.parallel.runtime import PETSc

OPTIONS = {"ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_view", "ksp_monitor", "ksp_converged_reason"}
"""Those that it serves."""
_SCALE_BITS = 16


class RichardsonSolver(KSPSolver):
    """It needs no symmetry, which walls break."""

    def __init__(self, domain: Domain, laplacian: Laplacian, rtol: float) -> None:
        super().__init__(domain, laplacian)
        self._x, self._b = x, b = [Operand(domain.scalar(), domain.ghost) for _ in "xb"]
        self._vectors = [self._kept(PETSc.Vec().createWithArray(o.array.ravel(), comm=domain.comm)) for o in (b, x)]
        view, unknown, weight = (
            CycleView(domain, laplacian),
            is_unknown(domain, laplacian),
            mean_weight(domain, laplacian),
        )
        self._cycle, self._scale = view.multigrid, 1.0
        self._mean, self._level, self._into, self._out_of = (Parameter() for _ in range(4))
        defect = unknown * (b - laplacian.apply(x, self._sigma, domain.line)) - self._mean
        sums = [weight * defect, defect, square(defect), unknown * square(b), weight * x, square(x)]
        self._find_defect = Loop(domain.shape, Listing([(self._cycle.source, self._into * defect)], sums))
        self._correct = Loop(domain.shape, Listing([(x, x + (self._out_of * self._cycle.result - self._level))]))
        self._use_shells(self._vectors[0], object(), view)  # a KSP wants a matrix, but this one never asks it
        self._ksp.setType("python")
        self._ksp.setPythonContext(_Context(self._take_iterations))
        self._ksp.setInitialGuessNonzero(True)
        self._set_up(rtol, 100)

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        self._sigma.set(sigma)
        self._cycle.shift(sigma)
        self._mean.set(0.0)
        self._arrays = {self._x: x, self._b: b}
        if self._has_walls:  # a gradient has left other ghost cells there
            self._fill(x)
        self._measure()
        if not self._aim(self._squares, self._norm):
            x.fill(0)
            return 0
        for vector, array in zip(self._vectors, (b, x), strict=True):
            vector.placeArray(array.ravel())
        try:
            return self._iterate(*self._vectors)
        finally:
            for vector in self._vectors:
                vector.resetArray()

    def _measure(self) -> None:
        """Hand the cycle the residual, less its mean and within the range of float32. The loop is run again if it
        took another mean or scale than it then finds. The scale depends on b alone, as exact restarts need."""
        cells = self._domain.grid.size
        for _ in range(2):
            self._into.set(1 / self._scale)
            self._find_defect(self._arrays)
            weighted, plain, squares, self._squares, level, solution = self._domain.sum(self._find_defect.results)
            mean, bits = weighted / cells, math.frexp(self._squares / cells)[1] / 2
            self._norm = math.sqrt(abs(squares - mean * (2 * plain - cells * mean)))
            used, self._scale = self._scale, 2.0 ** (_SCALE_BITS * round(bits / _SCALE_BITS))
            # The cycle drops a small mean only if σ is 0.
            negligible = (1e-7 if current(self._sigma) else 1e-3) * self._norm / math.sqrt(cells)
            if used == self._scale and not abs(mean) > negligible:
                break
            self._mean.set(current(self._mean) + mean * (abs(mean) > negligible))
        self._level.set(level / cells)
        self._solution_norm = math.sqrt(solution)

    def _take_iterations(self, ksp: Any) -> None:
        x, iteration = self._arrays[self._x], 0
        while True:
            ksp.its, ksp.norm = iteration, math.inf if math.isnan(self._norm) else self._norm  # PETSc refuses NaN
            ksp.monitor(iteration, self._norm)
            if (reason := self._verdict(iteration, self._norm, lambda: self._solution_norm)) != ITERATING:
                ksp.setConvergedReason(reason)
                return
            self._out_of.set(self._scale / self._cycle.unit)
            self._cycle()
            self._correct({self._x: x})
            self._fill(x)
            self._measure()
            iteration += 1


class _Context:
    def __init__(self, iterate: Any) -> None:
        self._iterate = iterate

    def solve(self, ksp: Any, b: Any, x: Any) -> None:
        self._iterate(ksp)
