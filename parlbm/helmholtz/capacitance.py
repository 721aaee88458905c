"""A wide plane between four walls, where dense eigenvectors along x would cost more than all the rest of a stage.

Along x, −Δ with extrapolated ghosts is the mirrored one, which cosines make diagonal, plus UVᵀ of a rank r that does
not grow with the grid. By Woodbury's identity that takes two banded solves, and between them r unknowns for each row.
The eigenvectors along y part those into systems of r equations.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.helmholtz.lines import Bands
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import fft
from parlbm.kernels.formula import Value, current
from parlbm.parallel.failure import on_root

NARROWEST = 300
"""Below this many cells along x, the dense products are faster."""


def pays(laplacian: Laplacian) -> bool:
    if len(laplacian.cells) != 2 or laplacian.stretched:
        return False
    (nx, ny), (sides, across) = laplacian.cells, laplacian.closure[:2]
    if not (sides and across) or across[0].on_faces or any(end.odd or end.on_faces for end in sides):
        return False
    return not all(end.mirrored for end in sides) and nx >= max(NARROWEST, ny / 2) and fft.is_fast(nx)


def _factors(laplacian: Laplacian) -> list[Array]:
    """U and V in terms of the cosines, and along y the eigenvalues, the eigenvectors and their inverse."""
    import scipy.fft
    import scipy.linalg

    sides, n = laplacian.closure[0], laplacian.cells[0]
    assert sides
    mirrors = (sides[0]._replace(mirrored=True), sides[1]._replace(mirrored=True))
    excess = laplacian.matrix(0) - dataclasses.replace(laplacian, closure=(mirrors, *laplacian.closure[1:])).matrix(0)
    rows = np.unique(excess.nonzero()[0])
    left, sizes, right = scipy.linalg.svd(excess[rows].toarray(), full_matrices=False)
    kept = sizes > 1e-14 * sizes[0]
    u = np.zeros((n, kept.sum()))
    u[rows] = left[:, kept] * sizes[kept]
    v = scipy.fft.dct(right[kept].T, axis=0) / (2 * n)
    v[0] = 0  # both operators take a constant to 0
    values, vectors = (part.real for part in scipy.linalg.eig(laplacian.matrix(1).toarray()))
    return [scipy.fft.dct(u, axis=0), v, values, vectors, scipy.linalg.inv(vectors)]


class CorrectedBands(Bands):
    """For the cosines `modes` of this rank. Making one and solving are collective."""

    def __init__(self, domain: Domain, laplacian: Laplacian, modes: slice) -> None:
        super().__init__(laplacian, 1)
        self.takes_strides = False
        u, v, self._values, *bases = on_root(domain.comm, "diagonalise Δ", lambda: _factors(laplacian))
        self._domain, self._u, self._v = domain, u[modes], v[modes]
        self._vectors, self._inverse = map(np.asfortranarray, bases)

    def _summed(self, a: Array, b: Array) -> Array:
        """The product, over the modes of all ranks."""
        from scipy.linalg.blas import dgemm

        return self._domain.sum_array(dgemm(1.0, b.T, a.T).T if a.size else np.zeros((len(a), b.shape[1])))

    def plan(self, field: Array, shifts: Array, sigma: Value, gain: Value) -> Callable[[], object]:
        from scipy.linalg.blas import dgemm

        trial, r, shifts = np.empty_like(field), self._u.shape[1], shifts.ravel()
        pairs = (self._v[:, :, None] * self._u[:, None]).reshape(len(shifts), r * r)
        first, second = (Bands.plan(self, array, shifts, sigma, gain) for array in (trial, field))

        @functools.lru_cache(maxsize=8)  # a step has as many as its tableau's diagonal has values
        def capacitances(sigma: float) -> Array:
            np.add(self._values[:, None], np.where(shifts > 0, shifts + sigma, np.inf), out=trial)
            np.divide(1.0, trial, out=trial)
            return np.linalg.inv(np.eye(r) + self._summed(trial, pairs).reshape(-1, r, r))

        def solve() -> None:
            inverses = capacitances(current(sigma))
            trial[...] = field
            first()
            seen = dgemm(current(gain), self._inverse, self._summed(trial, self._v))
            sources = dgemm(1.0, self._vectors, np.einsum("jrs,js->jr", inverses, seen))
            if field.size:
                dgemm(-1.0, self._u, sources, 1.0, field.T, trans_b=True, overwrite_c=True)
            second()

        return solve
