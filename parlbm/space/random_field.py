"""Random divergence-free fields, for a start with a given spectrum and for a force that is white in time."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import GridError, InputError
from parlbm.noise import uniform
from parlbm.space.recorded import Recorded
from parlbm.space.symbols import symbols_of
from parlbm.space.waves import Waves, highest_modes

MOST_MODES = 2**22
"""In the box around those that are drawn, which every rank holds."""


class RandomField:
    """Draws the modes with low ≤ |k| ≤ high that the basis holds. A phase depends only on the keys and the mode."""

    def __init__(self, basis: Recorded, key: str, low: float, high: float) -> None:
        grid, scheme = basis.domain.grid, basis.scheme
        units, cells = 2 * np.pi / np.array(grid.length)[:, None], np.array(grid.cells)[:, None]
        tops = np.minimum(highest_modes(basis), high * (1 + 1e-12) // units[:, 0]).astype(int).tolist()
        if math.prod(2 * top + 1 for top in tops) > 2 * MOST_MODES:
            raise InputError(
                f"{key} would draw from more than the limit of {MOST_MODES:,} modes. Lower its wavenumber."
            )
        numbers = np.mgrid[tuple(slice(-top if axis else 0, top + 1) for axis, top in enumerate(tops))].reshape(
            len(tops), -1
        )
        k = np.linalg.norm(units * numbers, axis=0)
        kept = (k > 0) & (k >= low * (1 - 1e-12)) & (k <= high * (1 + 1e-12))
        kept &= np.square(2 * numbers / (cells * (scheme.dealias or 1))).sum(axis=0) < 1 - 1e-12
        self.limit = float((units * cells).min() / 2 * (scheme.dealias or 1))
        if not kept.any():
            raise GridError(
                f"{key} holds no wave of this grid, whose wavenumbers run from {units.min():.4g} to {self.limit:.4g}. "
                "Change its wavenumber or width."
            )
        numbers, self.k = numbers[:, kept], k[kept]
        self._waves, self._copies = Waves(basis, numbers), np.where(numbers[0] > 0, 2.0, 1.0)
        self._sign = np.sign(np.sign(numbers).T @ 0.5 ** np.arange(len(tops)))
        self._numbers = numbers * self._sign  # one for a mode and its conjugate
        across = np.empty(numbers.shape)  # the scheme's own ∇ of each mode
        for row, m, top, n, h in zip(across, self._numbers, tops, grid.cells, grid.spacing, strict=True):
            angles = 2 * np.pi / n * np.arange(-top, top + 1)
            row[:] = symbols_of(scheme, np.column_stack([angles, angles]))[0, m.astype(int) + top] / h
        self._across = across / np.linalg.norm(across, axis=0)

    def write(self, sizes: Array | float, mean_square: float, out: Array, *keys: int) -> None:
        """The amplitudes are in proportion to `sizes`."""
        components = np.arange(len(self._numbers))[:, None]
        radius, turn = (uniform(*keys, part, components, *self._numbers) for part in (0, 1))
        drawn = np.sqrt(-np.log(radius)) * np.exp(2j * np.pi * turn)  # Gaussian, so that no direction is preferred
        drawn -= self._across * (self._across * drawn).sum(axis=0)
        drawn *= sizes * math.sqrt(mean_square / (self._copies * sizes**2).sum()) / np.linalg.norm(drawn, axis=0)
        self._waves.write(np.where(self._sign > 0, drawn, drawn.conj()), out)
