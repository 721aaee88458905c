"""A matrix-free V-cycle in float32: Chebyshev–Jacobi sweeps, cubic transfers, and an FFT on the coarsest level.

Single precision is enough, because the KSP around it computes each residual in double precision.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import scipy.fft

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout
from parlbm.helmholtz import coarsening
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import helmholtz as kernels

_SWEEPS = 6
_EARLY_SWEEPS = [1, 4]
"""Which of a level's sweeps come before the coarse correction."""


class Multigrid:
    """Every level works with (σ − Δ)/λ, λ being the finest level's largest eigenvalue, so units do not matter."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        laplacian = laplacian.narrowed()
        self._ghost = max(len(laplacian.weights) - 1, coarsening.RESTRICTION_REACH)
        self._largest = self._unit = laplacian.largest
        self._finest = _Level(domain, laplacian, dataclasses.replace(domain.layout, ghost=self._ghost))

    def shift(self, sigma: float) -> None:
        self._unit = self._largest + sigma
        self._finest.shift(sigma, self._unit)

    def apply(self, correction: Array, residual: Array, scale: float) -> None:
        """correction ≈ (σ − Δ)⁻¹ residual, both without ghosts. `scale` is about the size of the residual."""
        kernels.pad(self._finest.b, residual, 1 / scale, self._ghost)
        kernels.unpad(correction, self._finest.solve(), scale / self._unit, self._ghost)

    def describe(self) -> str:
        return f"geometric multigrid, {_SWEEPS} Chebyshev-Jacobi sweeps a level: {self._finest.describe()}"


def _describe(layout: Layout) -> str:
    ranks = (len(set(layout.x_edges)) - 1) * (len(set(layout.y_edges)) - 1)
    return f"{layout.cells[0]}x{layout.cells[1]} on {ranks} rank{'s' * (ranks > 1)}"


class _Level:
    """`solve` approximates the solution for the right-hand side in `b`, and returns the array that holds it."""

    def __init__(self, domain: Domain, laplacian: Laplacian, layout: Layout) -> None:
        rank, ghost = domain.comm.rank, layout.ghost
        self._laplacian, self._layout, self._idle = laplacian, layout, 0 in layout.shape(rank)
        self.b, self._x, self._spare = (layout.zeros(rank, dtype=np.float32) for _ in range(3))
        self._lines = np.zeros((4, self.b.shape[1]), np.float32)
        transfer = functools.partial(domain.transfer, idle=self._idle)
        self._exchange_arms = transfer(layout, layout, len(laplacian.weights) - 1, corners=False)
        self._exchange_box = transfer(layout, layout, coarsening.RESTRICTION_REACH)

        cells = coarsening.coarser_cells(laplacian.cells, laplacian.length)
        inherited = coarsening.inherited(layout, cells)
        owned = coarsening.merged(inherited)
        kind = _Direct if math.prod(cells) <= coarsening.DIRECT_CELLS else _Level
        self._coarse: _Level | _Direct = kind(domain, Laplacian(laplacian.weights, cells, laplacian.length), owned)
        self._merge = domain.transfer(inherited, owned, 0) if owned != inherited else None
        self._spread = transfer(owned, inherited, coarsening.PROLONGATION_REACH)
        self._unmerged = inherited.zeros(rank, dtype=np.float32) if self._merge else self._coarse.b
        along_x, along_y = zip(
            layout.slices(rank)[::-1], inherited.slices(rank)[::-1], layout.cells, cells, strict=True
        )
        self._restriction = (*coarsening.restriction(*along_x, ghost), *coarsening.restriction(*along_y, ghost))
        self._prolongation = (*coarsening.prolongation(*along_x, ghost), *coarsening.prolongation(*along_y, ghost))
        self._halved = layout.cells[0] == 2 * cells[0]
        # The smoother must damp every wave that is too short for the coarse grid.
        self._roughest_left = min(
            float(laplacian.eigenvalues(axis, np.array(n / 2)))
            for axis, n in enumerate(cells)
            if n < laplacian.cells[axis]
        )

    def shift(self, sigma: float, unit: float) -> None:
        """Jacobi sweeps whose weights are the reciprocal roots of a Chebyshev polynomial amount to that polynomial."""
        centre, wx, wy = self._laplacian.stencil(sigma)

        def stencil(of_x: float, of_residual: float) -> tuple[Any, ...]:
            """The arguments of `relax` for of_x·x + of_residual·(b − Ax)."""
            arms = (tuple(np.float32(-of_residual * w / unit) for w in arm) for arm in (wx, wy))
            return np.float32(of_residual), np.float32(of_x - of_residual * centre / unit), *arms, self._layout.ghost

        low, high = sigma + self._roughest_left, sigma + self._laplacian.largest
        roots = (high + low) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(_SWEEPS) + 0.5) / _SWEEPS)
        before, after = unit / roots[_EARLY_SWEEPS], unit / np.delete(roots, _EARLY_SWEEPS)
        self._first = np.float32(before[0])
        self._before, self._after = ([stencil(1.0, weight) for weight in half] for half in (before[1:], after[::-1]))
        self._residual = stencil(0.0, 1.0)
        self._coarse.shift(sigma, unit)

    def solve(self) -> Array:
        np.multiply(self.b, self._first, out=self._x)
        self._smooth(self._before)
        self._restrict_residual()
        self._add_correction(self._coarse.solve())
        self._smooth(self._after)
        return self._x

    def _smooth(self, sweeps: list[tuple[Any, ...]]) -> None:
        for sweep in sweeps:
            self._exchange_arms(self._x, self._x)
            kernels.relax(self._spare, self._x, self.b, *sweep)
            self._x, self._spare = self._spare, self._x

    def _restrict_residual(self) -> None:
        residual = self._spare
        self._exchange_arms(self._x, self._x)
        kernels.relax(residual, self._x, self.b, *self._residual)
        self._exchange_box(residual, residual)
        if not self._idle:
            kernels.restrict(
                self._unmerged, residual, *self._restriction, self._halved, self._lines, self._layout.ghost
            )
        if self._merge:
            self._merge(self._unmerged, self._coarse.b)

    def _add_correction(self, coarse: Array) -> None:
        correction = self._unmerged if self._merge else coarse
        self._spread(coarse, correction)
        if not self._idle:
            kernels.prolong(self._x, correction, *self._prolongation, self._halved, self._lines, self._layout.ghost)

    def describe(self) -> str:
        return f"{_describe(self._layout)}, {self._coarse.describe()}"


class _Direct:
    """The coarsest level, all on one rank."""

    def __init__(self, domain: Domain, laplacian: Laplacian, layout: Layout) -> None:
        self._laplacian, self._layout = laplacian, layout
        self.b = layout.zeros(domain.comm.rank, dtype=np.float32)
        self._owned = layout.interior(self.b)
        nx, ny = laplacian.cells
        self._eigenvalues = laplacian.eigenvalues(0, np.arange(nx // 2 + 1)) + laplacian.eigenvalues(
            1, np.arange(ny)[:, None]
        )

    def shift(self, sigma: float, unit: float) -> None:
        shifted = self._eigenvalues + sigma
        # The right-hand side has no mean, but rounding leaves one. Invert it unless σ is too small to notice it.
        shifted[0, 0] = sigma if sigma > 1e-9 * self._laplacian.smallest else np.inf
        self._inverse = (unit / shifted).astype(np.float32)

    def solve(self) -> Array:
        if self._owned.size:
            spectrum = scipy.fft.rfft2(self._owned)
            spectrum *= self._inverse
            self._owned[...] = scipy.fft.irfft2(spectrum, self._owned.shape, overwrite_x=True)
        return self.b

    def describe(self) -> str:
        return f"{_describe(self._layout)} by FFT"
