"""σ − Δ as an AIJ matrix, for PETSc's stock preconditioners."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout
from parlbm.helmholtz.operator import Laplacian
from parlbm.parallel.runtime import PETSc


class AssembledOperator:
    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._laplacian = domain, laplacian
        own = np.mgrid[domain.slices].reshape(len(domain.shape), -1)[::-1]
        size, entries = own.shape[1], []
        for axis, n in enumerate(laplacian.cells):
            on_wall = laplacian.largest * scipy.sparse.eye(n - laplacian.unknowns(axis))
            line = scipy.sparse.block_diag([laplacian.matrix(axis), on_wall], "csr")[own[axis]].tocoo()
            cells = own[:, line.row]
            cells[axis] = line.col
            entries.append((line.data, line.row, _numbers(domain.layout, cells)))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        csr = scipy.sparse.csr_matrix((values, (rows, columns)), shape=(size, domain.grid.size))  # sums the centres
        self._matrix = PETSc.Mat().createAIJ(
            [(size, domain.grid.size)] * 2,
            csr=(csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data),
            comm=domain.comm,
        )
        self._centres, self._diagonal = self._matrix.getDiagonal(), self._matrix.getDiagonal()
        constants = PETSc.NullSpace().create(constant=True, comm=domain.comm)
        if laplacian.is_singular and laplacian.is_symmetric:
            self._matrix.setNullSpace(constants)
        for petsc_object in (self._matrix, self._centres, self._diagonal, constants):
            domain.cleanup.callback(petsc_object.destroy)

    def attach(self, ksp: Any) -> None:
        """Give the KSP the matrix, and the DMDA from which PCMG builds its levels."""
        ksp.setDM(self._domain.da)
        if hasattr(PETSc.KSP, "DMActive"):  # from PETSc 3.25
            ksp.setDMActive(PETSc.KSP.DMActive.ALL, False)
        else:
            ksp.setDMActive(False)
        ksp.setOperators(self._matrix)
        options = PETSc.Options(ksp.getOptionsPrefix())
        is_symmetric = self._laplacian.is_symmetric and options.getString("pc_type") not in ("asm", "gasm")
        ksp.setType("cg" if is_symmetric else "gmres")
        if options.getString("pc_type") == "mg":
            self._default(options, "pc_mg_galerkin", "both")
            self._default(options, "pc_mg_levels", self._levels())

    def _default(self, options: Any, name: str, value: object) -> None:
        if not options.hasName(name):
            options.setValue(name, value)
            self._domain.cleanup.callback(options.delValue, name)

    def _levels(self) -> int:
        """As many halvings as leave every patch at least as wide as the DMDA's stencil."""
        layout, levels = self._domain.layout, 1
        narrowest = min(np.diff(edges).min() for edges in layout.edges)
        # The DMDA takes a bounded axis to have points at its ends, and so cannot halve ours.
        while (
            not any(layout.bounded)
            and not any(n % 2**levels for n in layout.cells)
            and narrowest >> levels > max(layout.ghost, 4)
        ):
            levels += 1
        return levels

    def shift(self, sigma: float) -> None:
        """A floor at the level of round-off keeps factorisations from an exactly singular matrix."""
        self._diagonal.set(max(sigma, 1e-14 * self._laplacian.largest))
        self._diagonal.axpy(1.0, self._centres)
        self._matrix.setDiagonal(self._diagonal)


def _numbers(layout: Layout, cells: Array) -> Array:
    """PETSc's number of each cell, taken periodically. `cells` has a row per axis, x first."""
    owner = within = np.zeros_like(cells[0])
    for edges, index in zip(map(np.array, layout.edges[::-1]), cells[::-1], strict=True):
        patch = np.searchsorted(edges, index % edges[-1], side="right") - 1
        owner = owner * (len(edges) - 1) + patch
        within = within * np.diff(edges)[patch] + index % edges[-1] - edges[patch]
    sizes = [math.prod(layout.shape(rank)) for rank in range(math.prod(layout.splits))]
    return np.asarray(np.cumsum([0, *sizes])[owner] + within)
