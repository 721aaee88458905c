"""σ − Δ as an AIJ matrix, for PETSc's stock preconditioners."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from parlbm.grid.domain import Domain
from parlbm.helmholtz.operator import Laplacian
from parlbm.parallel.runtime import PETSc


class AssembledOperator:
    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._laplacian = domain, laplacian
        layout = dataclasses.replace(domain.layout, ghost=0)
        firsts = np.cumsum([0] + [np.prod(layout.shape(rank)) for rank in range(domain.comm.size)])
        j, i = (index.ravel() for index in np.mgrid[domain.slices])
        centre, wx, wy = laplacian.stencil(0.0)
        entries = [(0, 0, centre)]
        for m, (along_x, along_y) in enumerate(zip(wx, wy, strict=True), start=1):
            entries += [(0, m, along_x), (0, -m, along_x), (m, 0, along_y), (-m, 0, along_y)]
        columns = [firsts[owner] + place for owner, place in (layout.locate(j + dj, i + di) for dj, di, _ in entries)]
        values, rows = np.repeat([w for *_, w in entries], j.size), np.tile(np.arange(j.size), len(entries))
        # On a grid narrower than the stencil, entries meet; SciPy sums them.
        csr = scipy.sparse.csr_matrix((values, (rows, np.concatenate(columns))), shape=(j.size, domain.grid.size))
        self._matrix = PETSc.Mat().createAIJ(
            [(j.size, domain.grid.size)] * 2,
            csr=(csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data),
            comm=domain.comm,
        )
        self._diagonal = self._matrix.getDiagonal()
        constants = PETSc.NullSpace().create(constant=True, comm=domain.comm)
        self._matrix.setNullSpace(constants)
        for petsc_object in (self._matrix, self._diagonal, constants):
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
        ksp.setType("gmres" if options.getString("pc_type") in ("asm", "gasm") else "cg")  # those are not symmetric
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
        narrowest = min(np.diff(layout.x_edges).min(), np.diff(layout.y_edges).min())
        while not any(n % 2**levels for n in layout.cells) and narrowest >> levels > max(layout.ghost, 4):
            levels += 1
        return levels

    def shift(self, sigma: float) -> None:
        """A floor at the level of round-off keeps factorisations from an exactly singular matrix."""
        self._diagonal.set(max(sigma, 1e-14 * self._laplacian.largest))
        centre, wx, wy = self._laplacian.stencil(0.0)
        for n, arm in zip(self._laplacian.cells, (wx, wy), strict=True):
            centre += 2 * sum(arm[n - 1 :: n])  # neighbours that wrap round to the cell itself
        self._diagonal.shift(centre)
        self._matrix.setDiagonal(self._diagonal)
