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
        arms = range(-laplacian.reach, laplacian.reach + 1)
        entries = [(axis, m) for axis in range(len(own)) for m in arms]
        columns = [_numbers(domain.layout, own + m * (np.arange(len(own)) == axis)[:, None]) for axis, m in entries]
        weights, size = [-laplacian.scales[axis] * laplacian.weights[abs(m)] for axis, m in entries], own.shape[1]
        values, rows = np.repeat(weights, size), np.tile(np.arange(size), len(entries))
        # Entries meet at the centre, and on a grid narrower than the stencil; SciPy sums them.
        csr = scipy.sparse.csr_matrix((values, (rows, np.concatenate(columns))), shape=(size, domain.grid.size))
        self._centre = sum(w for w, (axis, m) in zip(weights, entries, strict=True) if m % laplacian.cells[axis] == 0)
        self._matrix = PETSc.Mat().createAIJ(
            [(size, domain.grid.size)] * 2,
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
        narrowest = min(np.diff(edges).min() for edges in layout.edges)
        while not any(n % 2**levels for n in layout.cells) and narrowest >> levels > max(layout.ghost, 4):
            levels += 1
        return levels

    def shift(self, sigma: float) -> None:
        """A floor at the level of round-off keeps factorisations from an exactly singular matrix."""
        self._diagonal.set(max(sigma, 1e-14 * self._laplacian.largest) + self._centre)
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
