"""MINRES for the Stokes equations in pores, with the options prefix `pores_`. docs/porous.md has the method."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, RunError
from parlbm.helmholtz.ksp import ITERATING, petsc_message, solve_by
from parlbm.parallel.runtime import PETSc
from parlbm.pores.stokes import Stokes

PREFIX = "pores_"
_MOST_ITERATIONS, _STEADY = 1000, 3
_CYCLE = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "pc_gamg_esteig_ksp_max_it": 4,
    "pc_gamg_coarse_eq_limit": 400,
}
_TIGHT = 0.3
"""If this share of the faces lies beside a wall, viscosity reaches so short a way that plain aggregates will do."""
_SAFETY = 4.0
"""The error of the flow's estimate has stayed below this many times the square of the preconditioned residual."""


class Solver:
    """The matrix and the preconditioner of its own KSP. A vector has each component of u, and then p. Collective."""

    def __init__(self, comm: Any, stokes: Stokes, anchors: Array, keep: Callable[[Any], Any]) -> None:
        self._comm, self._stokes, self._keep = comm, stokes, keep
        ends = np.cumsum([0, *(faces.size for faces in stokes.faces), stokes.pores]).tolist()
        self.parts = [slice(*ends[n : n + 2]) for n in range(len(ends) - 1)]
        self._u, self._p = slice(0, ends[-2]), self.parts[-1]
        self._present = [i for i, matrix in enumerate(stokes.viscous) if matrix.getSize()[0]]
        self._views: dict[int, list[Any]] = {}
        walled, faces = comm.allreduce(np.sum([((w < 1).sum(), w.size) for w in stokes.weights], axis=0))
        plain = {"pc_gamg_agg_nsmooths": 0} if walled > _TIGHT * faces else {}
        self._cycles = {i: self._cycle(stokes.viscous[i], "velocity_", plain) for i in self._present}
        self._darcy = self._cycle(self._darcy_matrix(anchors), "pressure_", {})
        matrix = keep(PETSc.Mat().createPython([(ends[-1], None)] * 2, self, comm=comm))
        matrix.setUp()
        self._ksp = ksp = keep(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setType("minres")
        ksp.setOperators(matrix)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
        ksp.setTolerances(max_it=_MOST_ITERATIONS)
        _set_up(ksp)
        self._x, self._b, self._now, self._image = (keep(matrix.createVecRight()) for _ in range(4))

    def _cycle(self, matrix: Any, name: str, more: dict[str, int]) -> Any:
        cycle, options = self._keep(PETSc.PC().create(self._comm)), PETSc.Options(PREFIX + name)
        own = {key: value for key, value in (_CYCLE | more).items() if not options.hasName(key)}
        if options.getString("pc_type", "gamg") != "gamg":
            own = {}
        for key, value in own.items():
            options.setValue(key, value)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        cycle.setOptionsPrefix(PREFIX + name)
        cycle.setOperators(matrix)
        try:
            _set_up(cycle)
        finally:
            for key in own:
                options.delValue(key)
        return cycle

    def _call(self, action: Callable[[Any, Any], None], source: Array, target: Array, key: int) -> None:
        """A PETSc operation on parts of arrays, without a copy. `key` tells the operations apart."""
        if key not in self._views:
            self._views[key] = [
                self._keep(PETSc.Vec().createWithArray(np.empty(a.size), comm=self._comm)) for a in (source, target)
            ]
        vectors = self._views[key]
        for vector, array in zip(vectors, (source, target), strict=True):
            vector.placeArray(array)
        action(*vectors)
        for vector in vectors:
            vector.resetArray()

    def _darcy_matrix(self, anchors: Array) -> Any:
        """GᵀEG, with E half of the flow that a unit force drives with no pressure."""
        stokes, ease = self._stokes, np.zeros(self._u.stop)
        for i in self._present:
            flow, matrix = ease[self.parts[i]], stokes.viscous[i]
            residual, change = np.ones(flow.size), np.empty(flow.size)
            for cycle in range(2):
                if cycle:
                    self._call(matrix.mult, flow, change, i)
                    residual = 1 - change
                self._call(self._cycles[i].apply, residual, change, i)
                flow += change
        scale = PETSc.Vec().createWithArray(ease.clip(0.1) / 2, comm=self._comm)
        (scaled := stokes.gradient.transpose(PETSc.Mat())).diagonalScale(R=scale)
        darcy = self._keep((product := scaled.matMult(stokes.gradient)).copy())  # without the product's work space
        diagonal = darcy.getDiagonal()
        diagonal.array[anchors] = 2 * diagonal.array[anchors] + 1e-3  # a periodic piece has no level of its own
        darcy.setDiagonal(diagonal)
        for used in (scale, scaled, product, diagonal):
            used.destroy()
        return darcy

    def product(self, x: Array, y: Array) -> None:
        stokes, pushed = self._stokes, np.empty(self._u.stop)
        for i in self._present:
            self._call(stokes.viscous[i].mult, x[self.parts[i]], y[self.parts[i]], i)
        self._call(stokes.gradient.mult, x[self._p], pushed, -1)
        self._call(stokes.gradient.multTranspose, x[self._u], y[self._p], -2)
        y[self._u] += pushed

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.product(x.array_r.copy(), y.array)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """One cycle for each component of u; and for p, the identity plus one for Darcy's law."""
        source, target = x.array_r.copy(), y.array
        for i, cycle in self._cycles.items():
            self._call(cycle.apply, source[self.parts[i]], target[self.parts[i]], i)
        self._call(self._darcy.apply, source[self._p], target[self._p], -3)
        target[self._p] += source[self._p]

    def flows(self, x: Array) -> Array:
        """Through the sample along each axis, times its length."""
        return np.asarray(
            self._comm.allreduce(
                np.array([w @ x[part] for w, part in zip(self._stokes.weights, self.parts, strict=False)])
            )
        )

    def solve(self, axis: int, across: Sequence[int], tolerance: float, unit: float) -> tuple[Array, float, int]:
        """For a unit force: the solution, its flow to that `tolerance`, and the iterations. The flows along the axes
        `across` settle too. The progress shows the flow times `unit`."""
        ksp, b, history, said = self._ksp, self._b, list[Array](), [time.monotonic()]
        b.set(0)
        b.array[self.parts[axis]] = self._stokes.weights[axis]
        self.apply(None, b, self._image)
        size, norms = b.dot(self._image), []

        def verdict(ksp: Any, iteration: int, norm: float) -> int:
            norms.append(norm)
            self._now = ksp.buildSolution(self._now)
            self.mult(None, self._now, self._image)
            flows, error = self.flows(self._now.array_r), _SAFETY * size * (norm / norms[0]) ** 2
            flows[axis] = flow = 2 * flows[axis] - self._now.dot(self._image)  # its error is of second order
            history.append(flows[[axis, *across]])
            if self._comm.rank == 0 and time.monotonic() > said[0] + 5 and flow > 0:
                said[0] = time.monotonic()
                logging.getLogger("parlbm").info(
                    "  iteration %d: k = %.4g ± %.1g", iteration, flow * unit, error * unit
                )
            spread = np.ptp(history[-_STEADY:], axis=0).max()
            if max(error, 2 * spread) < tolerance * flow or error < 1e-20 * flow:
                return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
            return (
                ITERATING if np.isfinite(flow) and iteration < ksp.max_it else PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
            )

        ksp.setConvergenceTest(verdict)
        try:
            solve_by(ksp, b, self._x, "solve")
        finally:
            ksp.setConvergenceTest(None)
        x, image = self._x.array_r.copy(), np.empty(b.getLocalSize())
        self.product(x, image)
        work, residual = self._comm.allreduce(np.array([x @ image, np.square(image - b.array_r).sum()]))
        if ksp.reason < 0 and not residual < 1e-16 * b.dot(b):  # a tiny sample is solved exactly, which is a breakdown
            raise RunError(f"The permeability did not converge in {ksp.its} iterations. Check the -{PREFIX}… options.")
        return x, float(2 * self.flows(x)[axis] - work), int(ksp.its)


def _set_up(solver: Any) -> None:
    try:
        solver.setFromOptions()
        solver.setUp()
    except PETSc.Error as error:
        raise InputError(f"PETSc refuses the -{PREFIX}… options: {petsc_message(error)}") from None
