"""PETSc's own Krylov methods and preconditioners, as -helmholtz_… options ask for them."""

import functools
import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.grid.domain import Domain
from parlbm.helmholtz import richardson
from parlbm.helmholtz.ksp import PREFIX, CycleView, KSPSolver, given_options, is_unknown, mean_weight
from parlbm.helmholtz.multigrid import Multigrid
from parlbm.helmholtz.operator import Laplacian, Solver
from parlbm.kernels.formula import Operand, Parameter, current, square
from parlbm.kernels.loop import Listing, Loop
from parlbm.parallel.runtime import PETSc


def iterative_solver(domain: Domain, laplacian: Laplacian, rtol: float) -> Solver:
    kind = richardson.RichardsonSolver if given_options() <= richardson.OPTIONS else KrylovSolver
    return kind(domain, laplacian, rtol)


class _MatrixFree:
    """The context of a shell matrix. Where the V-cycle cannot keep a correction free of a mean, this ignores it."""

    def __init__(self, domain: Domain, laplacian: Laplacian, sigma: Parameter) -> None:
        self._vector, field = Operand(np.empty(domain.shape)), domain.scalar()
        self._domain, self._mean, x = domain, Parameter(), Operand(field, domain.ghost)
        sums = [mean_weight(domain, laplacian) * self._vector] * laplacian.has_weighted_mean
        self._read = Loop(domain.shape, Listing([(x, self._vector)], sums))
        self._exchange = functools.partial(laplacian.patch_filler(domain), field)
        product = laplacian.apply(x, sigma, domain.line) - sigma * self._mean * len(sums)
        self._apply = Loop(domain.shape, Listing([(self._vector, is_unknown(domain, laplacian) * product)]))

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._read({self._vector: x.array_r})
        if self._read.results.size:
            self._mean.set(self._domain.sum(self._read.results)[0] / self._domain.grid.size)
        self._exchange()
        self._apply({self._vector: y.array_w})


class _Preconditioner(CycleView):
    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        super().__init__(domain, laplacian)
        self.scale = 1.0
        """The size of the residual's entries, which keeps them within the range of float32."""
        self._vector, self._factor = Operand(np.empty(domain.shape)), Parameter()
        self._read = Loop(domain.shape, Listing([(self.multigrid.source, self._factor * self._vector)]))
        self._write = Loop(domain.shape, Listing([(self._vector, self._factor * self.multigrid.result)]))

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._factor.set(1 / self.scale)
        self._read({self._vector: x.array_r})
        self.multigrid()
        self._factor.set(self.scale / self.multigrid.unit)
        self._write({self._vector: y.array_w})


class KrylovSolver(KSPSolver):
    """Solves for the correction to a guess, with the V-cycle and a matrix-free operator. A stock preconditioner gets an
    assembled matrix, and CG or GMRES."""

    def __init__(self, domain: Domain, laplacian: Laplacian, rtol: float) -> None:
        super().__init__(domain, laplacian)
        self._x, self._b = x, b = [Operand(domain.scalar(), domain.ghost) for _ in "xb"]
        self._vector, self._mean, unknown = Operand(np.empty(domain.shape)), Parameter(), is_unknown(domain, laplacian)
        defect, weight = unknown * (b - laplacian.apply(x, self._sigma, domain.line)), mean_weight(domain, laplacian)
        sums = [weight * defect, unknown * square(b), weight * x]
        self._find_defect = Loop(domain.shape, Listing([(self._vector, defect)], sums))
        self._correct = Loop(domain.shape, Listing([(x, x + (self._vector - self._mean))]))
        self._defect, self._correction = (self._kept(domain.da.createGlobalVec()) for _ in range(2))
        self._stock = PETSc.Options(PREFIX).getString("pc_type", "python") != "python"
        if self._stock:
            from parlbm.helmholtz.assembled import AssembledOperator  # slow to import, and rarely wanted

            self._shifted: AssembledOperator | Multigrid = (assembled := AssembledOperator(domain, laplacian))
            assembled.attach(self._ksp)
        else:
            self._preconditioner = _Preconditioner(domain, laplacian)
            self._use_shells(self._defect, _MatrixFree(domain, laplacian, self._sigma), self._preconditioner)
            self._shifted = self._preconditioner.multigrid
            self._ksp.setType("richardson")
        self._ksp.setConvergenceTest(self._test)
        self._shifted.shift(0.0)
        self._set_up(rtol, 20000 if self._stock else 100)

    def _test(self, ksp: Any, iteration: int, norm: float) -> int:
        """The KSP's own would be relative to the wrong right-hand side."""
        self._domain.profile.counts["reductions"] += 1
        return self._verdict(iteration, norm, lambda: ksp.getSolution().norm())

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        if sigma != current(self._sigma):
            self._sigma.set(sigma)
            self._shifted.shift(sigma)
        if self._has_walls:  # a gradient has left other ghost cells there
            self._fill(x)
        iterations = self._improve(x, b)
        # GMRES and its kin only estimate the residual, and with a float32 preconditioner they are too hopeful.
        if not self._stock and self._ksp.getType() != "richardson":
            iterations += self._improve(x, b)
        self._verify(x, b)
        return iterations

    def _verify(self, x: Array, b: Array) -> None:
        """Many options make a KSP claim success without having seen the residual: preonly, or a norm type of none."""
        domain = self._domain
        self._find_defect({self._x: x, self._b: b, self._vector: self._defect.array_w})
        defect, squares, solution = domain.sum([*self._find_defect.results[:2], float((domain.interior(x) ** 2).sum())])
        self._defect.shift(-defect / domain.grid.size)
        rounding = 1e-13 * (self._largest + current(self._sigma)) * math.sqrt(solution)
        norm = self._defect.norm()
        if squares and not norm <= 2 * self._target + rounding:  # a KSP's own norm is only an estimate
            raise RunError(
                f"The Helmholtz solve did not converge: PETSc ended it at a relative residual of "
                f"{norm / math.sqrt(squares):.1e}. Remove the -{PREFIX}… option that skips or changes its test."
            )

    def _improve(self, x: Array, b: Array) -> int:
        cells = self._domain.grid.size
        self._find_defect({self._x: x, self._b: b, self._vector: self._defect.array_w})
        defect, squares, guess = self._domain.sum(self._find_defect.results)
        if not self._aim(squares, defect):
            x.fill(0)
            return 0
        self._defect.shift(-defect / cells)
        if not self._stock:
            self._preconditioner.scale = math.sqrt(squares / cells)
        iterations = self._iterate(self._defect, self._correction)
        self._mean.set(guess / cells)
        self._correct({self._x: x, self._vector: self._correction.array_r})
        self._fill(x)
        return iterations
