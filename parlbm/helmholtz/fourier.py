"""An exact solve of the same discrete operator by a distributed FFT, one axis after the other."""

import numpy as np
import scipy.fft

from parlbm.arrays import Array
from parlbm.grid.box import along
from parlbm.grid.domain import Domain
from parlbm.grid.layout import extent
from parlbm.grid.pencils import Transpose, pencils
from parlbm.grid.transfer import Reach
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Operand, Parameter, total
from parlbm.kernels.loop import Listing, Loop


class FourierSolver:
    iterative = False

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain, self._exchange = domain, domain.ghost_exchange(Reach.around(laplacian.reach))
        layout, rank, cells = domain.layout, domain.comm.rank, domain.grid.cells
        modes, patches = (cells[0] // 2 + 1, *cells[1:]), [layout.slices(other) for other in range(domain.comm.size)]
        divisions = [pencils(layout, axis, modes) for axis in range(len(cells))]
        self._moves: list[tuple[Transpose, Array] | None] = []
        for axis, (source, target) in enumerate(
            zip([patches, *divisions], [pencils(layout, 0, cells), *divisions[1:]], strict=False)
        ):
            dtype, ghost = (np.complex128, 0) if axis else (np.float64, layout.ghost)
            moves = source != target
            self._moves.append(
                (Transpose(domain, source, target, dtype, ghost), np.zeros(extent(target[rank]), dtype))
                if moves
                else None
            )

        # As floats, a row of modes has each wave twice.
        own, self._sigma = divisions[-1][rank][::-1], Parameter()
        parts = [laplacian.eigenvalues(axis, np.arange(part.start, part.stop)) for axis, part in enumerate(own)]
        parts[0] = np.repeat(parts[0], 2)
        shape = tuple(part.size for part in parts[::-1])
        self._modes, self._has_mean = Operand(np.empty(shape)), all(part.start == 0 < part.stop for part in own)
        eigenvalue = total(Operand(along(part, axis, len(parts))) for axis, part in reversed([*enumerate(parts)]))
        self._divide = Loop(shape, Listing([(self._modes, self._modes / (self._sigma + eigenvalue))]))

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        domain, earlier, field = self._domain, [], b
        for axis, move in enumerate(self._moves):
            earlier.append(field)
            if move:
                move[0].forward(field, move[1])
            field = move[1] if move else field if axis else domain.interior(b)
            field = scipy.fft.fft(field, axis=-1 - axis, overwrite_x=True) if axis else scipy.fft.rfft(field)
        self._sigma.set(sigma)
        field = np.ascontiguousarray(field)
        self._divide({self._modes: field})
        if self._has_mean:
            field.flat[0] = 0
        earlier[0] = x
        for axis, move in reversed([*enumerate(self._moves)]):
            field = (
                scipy.fft.ifft(field, axis=-1 - axis, overwrite_x=True)
                if axis
                else scipy.fft.irfft(field, domain.grid.cells[0])
            )
            if move:
                move[0].backward(field, field := earlier[axis])
            elif not axis:
                domain.interior(x)[...] = field
        self._exchange(x, x)
        return 0


def faster_cells(n: int) -> int | None:
    """A nearby size whose FFT is several times faster, if `n` has a large prime factor."""
    rest = n
    for factor in range(2, 48):
        while rest % factor == 0:
            rest //= factor
    if rest == 1:
        return None
    return min((m for m in range(n * 9 // 10, n * 11 // 10) if scipy.fft.next_fast_len(m, True) == m),
               key=lambda m: abs(m - n), default=None)  # fmt: skip
