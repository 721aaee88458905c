"""The Helmholtz KSP, with the options prefix `helmholtz_`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, NotFiniteError, RunError
from parlbm.grid.domain import Domain
from parlbm.grid.transfer import Reach
from parlbm.helmholtz.multigrid import Multigrid
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Operand, Parameter, Value, square
from parlbm.kernels.loop import Listing, Loop
from parlbm.parallel.runtime import PETSc

PREFIX = "helmholtz_"
_Reason = PETSc.KSP.ConvergedReason
_ITERATING = 0
_LOOSEST_ATOL = 1e-4
"""Relative to the right-hand side. Once a flow had decayed below an absolute tolerance, no solve would be made."""


def _ghost_filler(domain: Domain, laplacian: Laplacian) -> Callable[[Array], None]:
    return laplacian.ghost_filler(domain.layout, domain.comm.rank, domain.ghost_exchange(Reach.around(laplacian.reach)))


def _unknown(domain: Domain, laplacian: Laplacian) -> Value:
    """1, or 0 at a point on a wall."""
    counts = ((axis, n, laplacian.unknowns(axis)) for axis, n in enumerate(laplacian.cells))
    return math.prod((domain.line(axis, np.arange(n) < count) for axis, n, count in counts if count < n), start=1.0)


def _mean_weight(domain: Domain, laplacian: Laplacian) -> Value:
    """That of the mean which a singular operator leaves open, and else 0."""
    weights = (domain.line(k, axis.weights) for k, axis in enumerate(domain.axes) if axis.weights is not None)
    return math.prod(weights, start=float(laplacian.is_singular))


class _MatrixFree:
    """The context of a shell matrix. Where the V-cycle cannot keep a correction free of a mean, this ignores it."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self.sigma, self._vector, field = Parameter(), Operand(np.empty(domain.shape)), domain.scalar()
        self._domain, self._mean, x = domain, Parameter(), Operand(field, domain.ghost)
        sums = [_mean_weight(domain, laplacian) * self._vector] * laplacian.has_weighted_mean
        self._read = Loop(domain.shape, Listing([(x, self._vector)], sums))
        self._exchange = functools.partial(_ghost_filler(domain, laplacian), field)
        product = laplacian.apply(x, self.sigma) - self.sigma * self._mean * len(sums)
        self._apply = Loop(domain.shape, Listing([(self._vector, _unknown(domain, laplacian) * product)]))

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._read({self._vector: x.array_r})
        if self._read.results.size:
            self._mean.set(self._domain.sum(self._read.results)[0] / self._domain.grid.size)
        self._exchange()
        self._apply({self._vector: y.array_w})


class _Preconditioner:
    """The context of a shell preconditioner."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self.multigrid = Multigrid(domain, laplacian)
        self.scale = 1.0
        """The size of the residual's entries, which keeps them within the range of float32."""

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.multigrid.apply(y.array_w, x.array_r, self.scale)

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self.multigrid.describe()}\n")


class _Convergence:
    """The KSP solves for the correction to a guess, so its own test would be relative to the wrong right-hand side."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._counts, self._largest = domain.profile.counts, laplacian.largest
        self._previous = math.inf
        self.target, self.sigma = 0.0, math.nan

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
    """Richardson iteration on a matrix-free V-cycle. It needs no symmetry, which walls break. A stock preconditioner
    gets an assembled matrix, and CG or GMRES."""

    iterative, tightening = True, 1.0

    def __init__(self, domain: Domain, laplacian: Laplacian, rtol: float) -> None:
        self._domain, self._largest, self._sigma, self._mean = domain, laplacian.largest, Parameter(), Parameter()
        self._x, self._b = x, b = [
            Operand(np.empty(domain.layout.padded(domain.comm.rank)), domain.ghost) for _ in "xb"
        ]
        self._vector, unknown = Operand(np.empty(domain.shape)), _unknown(domain, laplacian)
        defect, self._has_walls = unknown * (b - laplacian.apply(x, self._sigma)), any(domain.grid.bounded)
        weight = _mean_weight(domain, laplacian)
        sums = [weight * defect, unknown * square(b), weight * x]
        self._find_defect = Loop(domain.shape, Listing([(self._vector, defect)], sums))
        self._correct = Loop(domain.shape, Listing([(x, x + (self._vector - self._mean))]))
        self._fill = _ghost_filler(domain, laplacian)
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
        if sigma == self._convergence.sigma:
            return
        self._sigma.set(sigma)
        self._convergence.sigma = sigma
        if self._stock:
            self._assembled.shift(sigma)
        else:
            self._operator.sigma.set(sigma)
            self._preconditioner.multigrid.shift(sigma)

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        self._shift(sigma)
        if self._has_walls:  # a gradient has left other ghost cells there
            self._fill(x)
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
        self._find_defect({self._x: x, self._b: b, self._vector: self._defect.array_w})
        defect, squares, solution = domain.sum([*self._find_defect.results[:2], float((domain.interior(x) ** 2).sum())])
        self._defect.shift(-defect / domain.grid.size)
        rounding = 1e-13 * (self._largest + self._convergence.sigma) * math.sqrt(solution)
        norm = self._defect.norm()
        if squares and not norm <= 2 * self._convergence.target + rounding:  # a KSP's own norm is only an estimate
            raise RunError(
                f"The Helmholtz solve did not converge: PETSc ended it at a relative residual of "
                f"{norm / math.sqrt(squares):.1e}. Remove the -{PREFIX}… option that skips or changes its test."
            )

    def _improve(self, x: Array, b: Array) -> int:
        domain, ksp = self._domain, self._ksp
        self._find_defect({self._x: x, self._b: b, self._vector: self._defect.array_w})
        defect, squares, guess = domain.sum(self._find_defect.results)
        if not math.isfinite(defect + squares):
            raise NotFiniteError("The right-hand side of the Helmholtz equation is not finite.")
        if squares < 1e-270:  # beyond this the norms underflow
            x.fill(0)
            return 0
        self._defect.shift(-defect / domain.grid.size)
        self._convergence.target = max(
            self.tightening * ksp.rtol * math.sqrt(squares), min(ksp.atol, _LOOSEST_ATOL * math.sqrt(squares))
        )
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
        self._mean.set(guess / domain.grid.size)
        self._correct({self._x: x, self._vector: self._correction.array_r})
        self._fill(x)
        return ksp.its


def _message(error: Exception) -> str:
    """PETSc's own words, without its call stack and rank prefixes."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
