"""An exact solve of the same discrete operator, by a transform along one axis after the other."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.errors import InputError
from parlbm.grid.box import along
from parlbm.grid.domain import Domain
from parlbm.grid.layout import aligned_zeros, extent
from parlbm.grid.pencils import Transpose, pencils
from parlbm.grid.statements import Action
from parlbm.helmholtz import capacitance
from parlbm.helmholtz.lines import Bands, Cosines, Eigenvectors, Transform, line_transform, long_axis
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Operand, Parameter, Value, total
from parlbm.kernels.loop import Listing, Loop
from parlbm.parallel.failure import on_root


class Diagonalised:
    """Replaces `rows` by (σ − factor·Δ)⁻¹ of it. `divisions` are the ranks' boxes with each axis whole in turn.

    `lines` has a transform for each axis, other than that of the `bands`. `rows` has the first of those axes whole."""

    def __init__(
        self,
        domain: Domain,
        lines: Mapping[int, Transform],
        divisions: Sequence[list[Box]],
        sigma: Value,
        factor: Value = 1.0,
        bands: Bands | None = None,
    ) -> None:
        order = [*lines, bands.axis] if bands else list(lines)
        rank, boxes, self._bands = domain.comm.rank, divisions[order[0]], bands
        # A spare row in each plane keeps a line along z, whose stride is often a power of 2, out of one cache set.
        self._is_loose = (
            len(lines) == 3
            and all(division == boxes for division in divisions)
            and not any(isinstance(line, Eigenvectors) for line in lines.values())
        )
        shape, self._first = extent(boxes[rank]), lines.get(order[0])
        whole = aligned_zeros((shape[0], shape[1] + self._is_loose, *shape[2:]))
        self.rows = field = whole[:, : shape[1]]
        self._there: list[Action] = []
        self._back: list[Action] = []
        for line, following in ((lines.get(axis), divisions[axis]) for axis in order):
            if following != boxes:
                move, moved = Transpose(domain, boxes, following, np.float64), aligned_zeros(extent(following[rank]))
                self._there.append(functools.partial(move.forward, field, moved))
                self._back.insert(0, functools.partial(move.backward, moved, field))
                boxes, field, whole = following, moved, moved
            if line:
                self._there.append(line.plan(field, field, forward=True))
                self._back.insert(0, line.plan(field, field, forward=False))
        own, modes, gain = boxes[rank][::-1], Operand(whole), math.prod(line.gain for line in lines.values())
        parts = [along(line.eigenvalues[own[axis]], axis, len(own)) for axis, line in lines.items()]
        if self._is_loose:
            parts[1] = along(np.append(parts[1], 1.0), 1, 3)
        if bands:
            self._there.append(bands.plan(field, total(parts), sigma / factor, float(gain) * factor))
        else:
            eigenvalue = total([sigma, *(factor * Operand(part) for part in reversed(parts))])
            self._there.append(Loop(whole.shape, Listing([(modes, modes / (gain * eigenvalue))])))
        self._mean = whole.reshape(-1)[: not bands and all(part.size and part.flat[0] == 0 for part in parts)]

    def __call__(self, drops_mean: bool) -> None:
        self._run(self._there, self._back, drops_mean)

    def solve(self, x: Array, b: Array, drops_mean: bool) -> None:
        """Likewise from `b` to `x`, which are shaped like `rows`."""
        if self._is_loose and self._first:
            there, back = self._first.plan(b, self.rows, forward=True), self._first.plan(self.rows, x, forward=False)
            self._run([there, *self._there[1:]], [*self._back[:-1], back], drops_mean)
        else:
            self.rows[...] = b
            self(drops_mean)
            x[...] = self.rows

    def _run(self, there: list[Action], back: list[Action], drops_mean: bool) -> None:
        if self._bands:
            self._bands.drops_mean = drops_mean
        for action in there:
            action()
        if drops_mean:
            self._mean.fill(0)
        for action in back:
            action()


class FourierSolver:
    iterative, tightening = False, 1.0

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._sigma = domain, Parameter()
        layout, comm, axes = domain.layout, domain.comm, range(domain.grid.dimensions)
        self._fill = laplacian.patch_filler(domain)
        divisions, patches = (
            [pencils(layout, axis, layout.cells) for axis in axes],
            [*map(layout.slices, range(comm.size))],
        )
        bands: Bands | None
        lines: Mapping[int, Transform]
        if capacitance.pays(laplacian):
            lines = {0: Cosines(laplacian, 0)}
            bands = capacitance.CorrectedBands(domain, laplacian, divisions[1][comm.rank][1])
        else:
            banded = long_axis(laplacian)
            banded = max(laplacian.stretched, default=None) if banded is None else banded
            banded = axes[-1] if banded is None and domain.grid.bounded[-1] else banded
            bands = None if banded is None else Bands(laplacian, banded)
            # On one rank, because all must agree on the eigenvectors' signs.
            lines = on_root(
                comm,
                "diagonalise Δ",
                lambda: {k: line_transform(laplacian, k) for k in axes if k != banded},
                InputError,
            )
        self._solve, rows = Diagonalised(domain, lines, divisions, self._sigma, bands=bands), divisions[min(lines)]
        self._to_rows = Transpose(domain, patches, rows, np.float64, layout.ghost) if patches != rows else None

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        interior, rows, to_rows = self._domain.interior, self._solve.rows, self._to_rows
        self._sigma.set(sigma)
        if to_rows:
            to_rows.forward(b, rows)
            self._solve(drops_mean=True)
            to_rows.backward(rows, x)
        else:
            self._solve.solve(interior(x), interior(b), drops_mean=True)
        self._fill(x)
        return 0
