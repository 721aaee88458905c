"""The Helmholtz KSP, with the options prefix `helmholtz_`."""

import math
from typing import Any

from parlbm.arrays import Array
from parlbm.errors import InputError, NotFiniteError, RunError
from parlbm.grid.domain import Domain
from parlbm.helmholtz.multigrid import Multigrid
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import helmholtz as kernels
from parlbm.parallel.runtime import PETSc

PREFIX = "helmholtz_"
_Reason = PETSc.KSP.ConvergedReason
_ITERATING = 0
_LOOSEST_ATOL = 1e-4
"""Relative to the right-hand side. Once a flow had decayed below an absolute tolerance, no solve would be made."""


class _MatrixFree:
    """The context of a shell matrix."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._shape, self._ghost, self._field = domain.shape, domain.ghost, domain.scalar()
        self._exchange = domain.transfer(domain.layout, domain.layout, len(laplacian.weights) - 1, corners=False)
        self.stencil = laplacian.stencil(0.0)

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        kernels.pad(self._field, x.array_r.reshape(self._shape), 1.0, self._ghost)
        self._exchange(self._field, self._field)
        kernels.apply(y.array_w.reshape(self._shape), self._field, *self.stencil, self._ghost)


class _Preconditioner:
    """The context of a shell preconditioner."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._shape, self.multigrid = domain.shape, Multigrid(domain, laplacian)
        self.scale = 1.0
        """The size of the residual's entries, which keeps them within the range of float32."""

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.multigrid.apply(y.array_w.reshape(self._shape), x.array_r.reshape(self._shape), self.scale)

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self.multigrid.describe()}\n")


class _Convergence:
    """The KSP solves for the correction to a guess, so its own test would be relative to the wrong right-hand side."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._counts, self._largest = domain.profile.counts, laplacian.largest
        self._previous = math.inf
        self.target = self.sigma = 0.0

    def __call__(self, ksp: Any, iteration: int, norm: float) -> int:
        self._counts["reductions"] += 1
        stalled, self._previous = iteration > 0 and norm > 0.5 * self._previous, norm
        if not math.isfinite(norm):
            return _Reason.DIVERGED_DTOL
        if norm <= self.target:
            return _Reason.CONVERGED_RTOL
        # Rounding x to float64 alone leaves a residual of this size, which on a fine grid can exceed the target.
        if stalled and norm <= 4e-16 * (self._largest + self.sigma) * ksp.getSolution().norm():
            return _Reason.CONVERGED_ATOL
        return _Reason.DIVERGED_MAX_IT if iteration >= ksp.max_it else _ITERATING


class KrylovSolver:
    """Richardson iteration on a matrix-free V-cycle. A stock preconditioner gets an assembled matrix, and CG."""

    iterative = True

    def __init__(self, domain: Domain, laplacian: Laplacian, rtol: float) -> None:
        self._domain, self._laplacian, self._sigma = domain, laplacian, math.nan
        self._defect, self._correction = domain.da.createGlobalVec(), domain.da.createGlobalVec()
        self._ksp = ksp = PETSc.KSP().create(domain.comm)
        for petsc_object in (self._defect, self._correction, ksp):
            domain.cleanup.callback(petsc_object.destroy)
        ksp.setOptionsPrefix(PREFIX)
        self._tuned = any(name.lower().startswith(PREFIX) for name in PETSc.Options().getAll())
        self._stock = PETSc.Options(PREFIX).getString("pc_type", "python") != "python"
        if self._stock:
            from parlbm.helmholtz.assembled import AssembledOperator  # slow to import, and rarely wanted

            self._assembled = AssembledOperator(domain, laplacian)
            self._assembled.attach(ksp)
        else:
            self._operator, self._preconditioner = _MatrixFree(domain, laplacian), _Preconditioner(domain, laplacian)
            matrix = PETSc.Mat().createPython([self._defect.getSizes()] * 2, self._operator, comm=domain.comm)
            domain.cleanup.callback(matrix.destroy)
            matrix.setUp()
            ksp.setOperators(matrix)
            ksp.setType("richardson")
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._preconditioner)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=rtol, atol=0.0, max_it=20000 if self._stock else 100)
        self._convergence = _Convergence(domain, laplacian)
        ksp.setConvergenceTest(self._convergence)
        try:
            ksp.setFromOptions()
            self._shift(0.0)
            ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses the -{PREFIX}… options: {_message(error)}") from None

    def _shift(self, sigma: float) -> None:
        if sigma == self._sigma:
            return
        self._sigma = self._convergence.sigma = sigma
        self._stencil = self._laplacian.stencil(sigma)
        if self._stock:
            self._assembled.shift(sigma)
        else:
            self._operator.stencil = self._stencil
            self._preconditioner.multigrid.shift(sigma)

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        self._shift(sigma)
        iterations = self._improve(x, b)
        # GMRES and its kin only estimate the residual, and with a float32 preconditioner they are too hopeful.
        if not self._stock and self._ksp.getType() != "richardson":
            iterations += self._improve(x, b)
        if self._tuned:
            self._verify(x, b)
        return iterations

    def _verify(self, x: Array, b: Array) -> None:
        """Many options make a KSP claim success without having seen the residual: preonly, or a norm type of none."""
        domain = self._domain
        sums = kernels.defect(self._defect.array_w.reshape(domain.shape), b, x, *self._stencil, domain.ghost)
        defect, squares, solution = domain.sum([*sums[:2], float((domain.interior(x) ** 2).sum())])
        self._defect.shift(-defect / domain.grid.size)
        rounding = 1e-13 * (self._laplacian.largest + self._sigma) * math.sqrt(solution)
        norm = self._defect.norm()
        if squares and not norm <= 2 * self._convergence.target + rounding:  # a KSP's own norm is only an estimate
            raise RunError(
                f"The Helmholtz solve did not converge: PETSc ended it at a relative residual of "
                f"{norm / math.sqrt(squares):.1e}. Remove the -{PREFIX}… option that skips or changes its test."
            )

    def _improve(self, x: Array, b: Array) -> int:
        domain, ksp = self._domain, self._ksp
        sums = kernels.defect(self._defect.array_w.reshape(domain.shape), b, x, *self._stencil, domain.ghost)
        defect, squares, guess = domain.sum(sums)
        if not math.isfinite(defect + squares):
            raise NotFiniteError("The right-hand side of the Helmholtz equation is not finite.")
        if squares == 0:
            x.fill(0)
            return 0
        self._defect.shift(-defect / domain.grid.size)
        self._convergence.target = max(ksp.rtol * math.sqrt(squares), min(ksp.atol, _LOOSEST_ATOL * math.sqrt(squares)))
        if not self._stock:
            self._preconditioner.scale = math.sqrt(squares / domain.grid.size)
        try:
            ksp.solve(self._defect, self._correction)
        except PETSc.Error as error:
            raise RunError(f"The Helmholtz solve failed in PETSc: {_message(error)}") from None
        if ksp.reason < 0:
            reason = next((name for name, code in vars(_Reason).items() if code == ksp.reason), ksp.reason)
            raise RunError(
                f"The Helmholtz solve did not converge ({reason} after {ksp.its} iterations, relative residual "
                f"{ksp.norm / math.sqrt(squares):.1e}). Loosen solver.rtol, or check the -{PREFIX}… options."
            )
        kernels.correct(x, self._correction.array_r.reshape(domain.shape), -guess / domain.grid.size, domain.ghost)
        domain.exchange(x)
        return ksp.its


def _message(error: Exception) -> str:
    """PETSc's own words, without its call stack and rank prefixes."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
