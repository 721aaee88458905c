"""An exact solve of the same discrete operator by a distributed FFT, one axis after the other."""

import functools

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.box import along
from parlbm.grid.domain import Domain
from parlbm.grid.layout import aligned_zeros, extent
from parlbm.grid.pencils import Transpose, pencils
from parlbm.grid.program import Action
from parlbm.grid.transfer import Reach
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import fft
from parlbm.kernels.formula import Operand, Parameter, total
from parlbm.kernels.loop import Listing, Loop


class FourierSolver:
    iterative = False

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._exchange = domain, domain.ghost_exchange(Reach.around(laplacian.reach))
        layout, rank, cells = domain.layout, domain.comm.rank, domain.grid.cells
        self._to_rows = None
        if layout.splits[0] > 1:
            patches, rows = [layout.slices(other) for other in range(domain.comm.size)], pencils(layout, 0, cells)
            self._to_rows, self._rows = (
                Transpose(domain, patches, rows, np.float64, layout.ghost),
                aligned_zeros(extent(rows[rank])),
            )

        sizes = (cells[0] // 2 + 1, *cells[1:])
        boxes = pencils(layout, 0, sizes)
        self._row_modes = modes = aligned_zeros(extent(boxes[rank]), np.complex128)
        there: list[Action] = []
        back: list[Action] = []
        for axis in range(1, len(cells)):
            if (following := pencils(layout, axis, sizes)) != boxes:
                move, moved = (
                    Transpose(domain, boxes, following, np.complex128),
                    aligned_zeros(extent(following[rank]), np.complex128),
                )
                there.append(functools.partial(move.forward, modes, moved))
                back.append(functools.partial(move.backward, moved, modes))
                boxes, modes = following, moved
            there.append(fft.plan(modes, modes, (-1 - axis,), forward=True))
            back.append(fft.plan(modes, modes, (-1 - axis,), forward=False))

        own, self._sigma, floats = boxes[rank][::-1], Parameter(), Operand(modes.view(np.float64))
        parts = [laplacian.eigenvalues(axis, np.arange(part.start, part.stop)) for axis, part in enumerate(own)]
        parts[0] = np.repeat(parts[0], 2)  # for the real and the imaginary part
        eigenvalue = total(
            [self._sigma, *(Operand(along(parts[axis], axis, len(own))) for axis in reversed(range(len(own))))]
        )
        there.append(Loop(floats.array.shape, Listing([(floats, floats / (domain.grid.size * eigenvalue))])))
        if all(part.start == 0 for part in own):
            there.append(functools.partial(modes.reshape(-1)[:1].fill, 0))  # the mean
        self._actions = there + back[::-1]

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        interior, to_rows = self._domain.interior, self._to_rows
        self._sigma.set(sigma)
        if to_rows:
            to_rows.forward(b, self._rows)
        fft.plan(self._rows if to_rows else interior(b), self._row_modes, (-1,), forward=True)()
        for action in self._actions:
            action()
        fft.plan(self._row_modes, self._rows if to_rows else interior(x), (-1,), forward=False)()
        if to_rows:
            to_rows.backward(self._rows, x)
        self._exchange(x, x)
        return 0
