"""The Helmholtz KSP, with the options prefix `helmholtz_`: its tolerance and its errors."""

import math
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from parlbm.errors import InputError, NotFiniteError, RunError
from parlbm.grid.domain import Domain
from parlbm.helmholtz.multigrid import Multigrid
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Parameter, Value, current
from parlbm.parallel.runtime import PETSc

PREFIX = "helmholtz_"
ITERATING = 0
_Reason = PETSc.KSP.ConvergedReason
_LOOSEST_ATOL = 1e-4
"""Relative to the right-hand side. Once a flow had decayed below an absolute tolerance, no solve would be made."""


def given_options() -> set[str]:
    """Without the prefix."""
    names = (name.lower() for name in PETSc.Options().getAll())
    return {name.removeprefix(PREFIX) for name in names if name.startswith(PREFIX)}


def is_unknown(domain: Domain, laplacian: Laplacian) -> Value:
    """1, or 0 at a point on a wall."""
    counts = ((axis, n, laplacian.unknowns(axis)) for axis, n in enumerate(laplacian.cells))
    return math.prod((domain.line(axis, np.arange(n) < count) for axis, n, count in counts if count < n), start=1.0)


def mean_weight(domain: Domain, laplacian: Laplacian) -> Value:
    """That of the mean which a singular operator leaves open, and else 0."""
    return float(laplacian.is_singular) * domain.weights()


class CycleView:
    """The context of a shell preconditioner, as far as -helmholtz_ksp_view needs it."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self.multigrid = Multigrid(domain, laplacian)

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self.multigrid.describe()}\n")


class KSPSolver:
    """What the iterative solvers share."""

    iterative, tightening = True, 1.0

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._largest, self._sigma = domain, laplacian.largest, Parameter()
        self._fill, self._has_walls = laplacian.patch_filler(domain), any(domain.grid.bounded)
        self._ksp = self._kept(PETSc.KSP().create(domain.comm))
        self._ksp.setOptionsPrefix(PREFIX)
        self._previous, self._target, self._size = math.inf, 0.0, 0.0

    def _kept(self, petsc_object: Any) -> Any:
        self._domain.cleanup.callback(petsc_object.destroy)
        return petsc_object

    def _use_shells(self, vector: Any, operator: object, preconditioner: CycleView) -> None:
        matrix = self._kept(PETSc.Mat().createPython([vector.getSizes()] * 2, operator, comm=self._domain.comm))
        matrix.setUp()
        self._ksp.setOperators(matrix)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(preconditioner)

    def _set_up(self, rtol: float, most_iterations: int) -> None:
        ksp = self._ksp
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=rtol, atol=0.0, max_it=most_iterations)
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses the -{PREFIX}… options: {petsc_message(error)}") from None

    def _aim(self, squares: float, defect: float) -> bool:
        """Set the target from Σb². False if b is so small that the norms underflow."""
        if not math.isfinite(squares + defect):
            raise NotFiniteError("The right-hand side of the Helmholtz equation is not finite.")
        self._size, ksp = math.sqrt(squares), self._ksp
        self._target = max(self.tightening * ksp.rtol * self._size, min(ksp.atol, _LOOSEST_ATOL * self._size))
        return squares >= 1e-270

    def _verdict(self, iteration: int, norm: float, solution_norm: Callable[[], float]) -> int:
        stalled, self._previous = iteration > 0 and norm > 0.5 * self._previous, norm
        if not math.isfinite(norm):
            return _Reason.DIVERGED_DTOL
        if norm <= self._target:
            return _Reason.CONVERGED_RTOL
        # Rounding x to float64 alone leaves a residual of this size, which on a fine grid can exceed the target.
        if stalled and norm <= 4e-16 * (self._largest + current(self._sigma)) * solution_norm():
            return _Reason.CONVERGED_ATOL
        return _Reason.DIVERGED_MAX_IT if iteration >= self._ksp.max_it else ITERATING

    def _iterate(self, b: Any, x: Any) -> int:
        ksp = self._ksp
        solve_by(ksp, b, x, "Helmholtz solve")
        if ksp.reason < 0:
            reason = next((name for name, code in vars(_Reason).items() if code == ksp.reason), ksp.reason)
            raise RunError(
                f"The Helmholtz solve did not converge ({reason} after {ksp.its} iterations, relative residual "
                f"{ksp.norm / self._size:.1e}). Loosen solver.rtol, or check the -{PREFIX}… options."
            )
        return ksp.its


def solve_by(ksp: Any, b: Any, x: Any, name: str) -> None:
    """Run a KSP whose parts call back into Python.

    The traceback of an error raised there holds PETSc's objects. They would outlive Python, and crash the exit.
    """
    try:
        ksp.solve(b, x)
    except BaseException as error:
        traceback.clear_frames(error.__traceback__)
        if isinstance(error, PETSc.Error):
            raise RunError(f"The {name} failed in PETSc: {petsc_message(error)}") from None
        raise


def petsc_message(error: Exception) -> str:
    """PETSc's own words, without its call stack and rank prefixes."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
