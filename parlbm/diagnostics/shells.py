"""The energy spectrum of a periodic flow, and the flux of energy through its shells, with the grid divided."""

import itertools
import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.grid.box import along, shell_of
from parlbm.grid.domain import Domain
from parlbm.grid.layout import extent
from parlbm.grid.pencils import Transpose, pencils
from parlbm.imex.state import State
from parlbm.kernels import fft
from parlbm.space.modes import Modes
from parlbm.space.operators import Operators


class Shells:
    """Sums the velocity's Fourier modes over shells of wavenumber. Collective."""

    def __init__(self, state: State, space: Operators) -> None:
        self._state, self._basis, self._domain = state, state.basis, state.basis.domain
        basis, grid, u = state.basis, state.basis.domain.grid, state.tensor("u")
        if any(grid.bounded):
            raise InputError("Only a periodic box has an energy spectrum, and this one has walls.")
        self._width = 2 * np.pi / max(grid.length)
        corner = math.hypot(*(2 * np.pi * (n // 2) / side for n, side in zip(grid.cells, grid.length, strict=True)))
        self.k = self._width * np.arange(int(shell_of(np.array(corner), self._width)) + 1)
        self._loss = basis.zeros(grid.dimensions)
        self._find_loss = basis.compile([(space.stress_divergence(basis.store(basis.flux(u))[0]), self._loss)])
        if isinstance(basis, Modes):
            k, self._copies = np.linalg.norm(basis.spectrum.wavenumbers, axis=0), basis.spectrum.multiplicity
        else:
            self._transform = transform = _Transform(basis.domain)
            numbers = zip(transform.numbers, grid.length, strict=True)
            k = np.sqrt(sum((2 * np.pi / side * m) ** 2 for m, side in numbers)).ravel().repeat(2)
            is_own_conjugate = (2 * transform.numbers[0] % grid.cells[0]) == 0
            self._copies = np.broadcast_to((2 - is_own_conjugate) / grid.size**2, transform.shape).ravel().repeat(2)
        self._shells = np.minimum(shell_of(k, self._width), self.k.size - 1)

    def _amplitudes(self, component: Array) -> Array:
        return component if isinstance(self._basis, Modes) else self._transform(component).view(np.float64).ravel()

    def __call__(self) -> tuple[Array, Array]:
        """E, and the energy per time that advection takes from the shells up to each one."""
        self._find_loss()
        products = np.zeros((2, self._shells.size))
        for u, loss in zip(self._state.u, self._loss, strict=True):
            u = self._amplitudes(u)
            products[0] += u * u
            products[1] += u * self._amplitudes(loss)
        sums = [np.bincount(self._shells, self._copies * row, self.k.size) for row in products]
        energy, loss = self._domain.sum_array(np.array(sums))
        return energy / (2 * self._width), np.cumsum(loss)


class _Transform:
    """A field's amplitudes with m_x ≥ 0, times the number of cells."""

    def __init__(self, domain: Domain) -> None:
        layout, rank, cells = domain.layout, domain.comm.rank, domain.grid.cells
        rows, sizes = pencils(layout, 0, cells), (cells[0] // 2 + 1, *cells[1:])
        self._rows = extent(rows[rank])
        patches = [*map(layout.slices, range(domain.comm.size))]
        self._to_rows = Transpose(domain, patches, rows, np.float64, (layout.frame(rank), rows[rank]))
        divisions = [
            [(*box[:-1], slice(0, sizes[0])) for box in rows],
            *(pencils(layout, k, sizes) for k in range(1, len(cells))),
        ]
        self._shapes = [extent(boxes[rank]) for boxes in divisions]
        self._moves = [
            None if a == b else Transpose(domain, a, b, np.complex128) for a, b in itertools.pairwise(divisions)
        ]
        self.shape, own = self._shapes[-1], divisions[-1][rank][::-1]
        numbers = [np.arange(sizes[0]), *(np.fft.fftfreq(n, 1 / n) for n in cells[1:])]
        self.numbers = [
            along(m[part], axis, len(cells)) for axis, (m, part) in enumerate(zip(numbers, own, strict=True))
        ]

    def __call__(self, field: Array) -> Array:
        rows, modes = np.empty(self._rows), np.empty(self._shapes[0], complex)
        self._to_rows.forward(field, rows)
        fft.plan(rows, modes, (-1,), forward=True)()
        for axis, (move, shape) in enumerate(zip(self._moves, self._shapes[1:], strict=True), start=1):
            if move:
                move.forward(modes, modes := np.empty(shape, complex))
            fft.plan(modes, modes, (-1 - axis,), forward=True)()
        return modes
